"""The CI files, and their script under each service's variables."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import junitparser
import numpy as np
import onnx
import pytest
import yaml
from safetensors.numpy import save_file

from ci_jobs import CI, SERVICES, run_job, write_samples
from conftest import ROOT
from repositories import isolate_git, make_models, new_repository

ODD_NAME = "::warning::a,b\n::error::<b>.pdm"


@pytest.fixture
def models(pfmt, monkeypatch):
    isolate_git(monkeypatch, pfmt)
    return make_models(pfmt)


@pytest.fixture
def origin(models):
    git = new_repository("origin")
    git.stage(".gitattributes", "*.pdm filter=lfs -text\n")
    git.stage("pfmt-policy.json", models["policy"])
    git.commit("m.pdm", models["earlier"])
    return git


@pytest.mark.parametrize(
    ("schema", "files"),
    [
        ("github-actions", ["action.yml"]),
        ("gitlab-ci", ["gitlab.yml"]),
        ("github-workflows", ["examples/github.yml", "examples/matrix.yml"]),
    ],
)
def test_the_files_fit_their_schemas(schema, files):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", f"vendor.{schema}"]
    assert subprocess.run([*command, *files], cwd=CI).returncode == 0


@pytest.mark.parametrize("service", SERVICES)
def test_a_merge_request_a_push_and_a_new_branch(origin, models, service):
    before = origin("rev-parse", "HEAD").strip()
    origin("switch", "-c", "topic")
    events = {"target": "main"}, {"before": before, "branch": "main"}, {"before": "0" * 40}
    origin.commit("m.pdm", models["good"])
    origin.commit()
    for event in events:
        assert "m.pdm: clean" in run_job(origin, service, "check", 0, event).log
    origin.commit("m.pdm", models["downgraded"])
    for event in events:
        job = run_job(origin, service, "check", 1, event)
        assert "[downgrade]" in job.log
    assert junitparser.JUnitXml.fromfile(job.path / "pfmt-reports/pfmt.xml").failures == 1
    assert "downgrade" in (job.path / "pfmt-reports/pfmt.sarif").read_text()
    assert "not-checked" not in job.log
    assert "git fetch" in run_job(origin, service, "check", 4, {"target": "gone"}).log


def test_actionlint_passes_the_workflows_and_their_use_of_the_action(conda_program, tmp_path):
    shutil.copytree(CI, tmp_path / "ci")
    (workflows := tmp_path / ".github/workflows").mkdir(parents=True)
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    for name in "github.yml", "matrix.yml":
        text = (CI / "examples" / name).read_text()
        (workflows / name).write_text(text.replace("OWNER/pfmt/ci@REF", "./ci"))
    assert subprocess.run([conda_program("actionlint")], cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("service", SERVICES)
def test_a_later_push_does_not_hide_a_bad_one(origin, models, service):
    origin("switch", "-c", "topic")
    bad = origin.commit("m.pkl", models["unsafe"])
    for _ in range(20):
        origin.commit()
    assert "m.pkl: refused" in run_job(origin, service, "check", 1, {"before": bad}).log


@pytest.mark.parametrize("service", SERVICES)
def test_a_first_push_is_judged_under_its_own_policy(origin, models, service):
    event = {"before": "0" * 40, "branch": "main"}
    assert "m.pdm: clean" in run_job(origin, service, "check", 0, event).log
    origin.commit("m.pdm", models["untrusted"])
    run_job(origin, service, "check", 1, event)
    origin.commit("m.pdm", models["good"])
    assert "[untrusted] commit" in run_job(origin, service, "check", 1, event).log


def test_a_change_cannot_edit_the_policy_that_the_job_names(origin, models):
    origin.commit("ci/rules é.json", models["policy"])
    origin("switch", "-c", "topic")
    origin.stage("ci/rules é.json", models["stranger"])
    origin.commit("m.pdm", models["untrusted"])
    Path("outside.json").write_text(json.dumps(models["stranger"]))
    for policy, code in ("./ci/rules é.json", 1), (str(Path("outside.json").resolve()), 0):
        job = run_job(origin, "github", "check", code, {"target": "main"}, policy=policy)
        assert ("[untrusted]" in job.log) == bool(code)


def test_a_merge_request_from_a_fork_is_compared_with_its_target(origin, models):
    fork = origin.clone("fork")
    projects = {"CI_MERGE_REQUEST_PROJECT_URL": origin.path.as_uri(), "CI_PROJECT_URL": "fork"}
    event = {"target": "main", "variables": projects}
    origin.commit("m.pdm", models["downgraded"])  # which only the target has in Git LFS
    fork.commit("m.pdm", models["good"])
    assert "m.pdm: clean" in run_job(fork, "gitlab", "check", 0, event).log
    fork.commit("m.pkl", models["unsafe"])
    assert "m.pkl: refused" in run_job(fork, "gitlab", "check", 1, event).log
    projects["CI_MERGE_REQUEST_PROJECT_URL"] += "-gone"
    run_job(fork, "gitlab", "check", 4, event)


@pytest.mark.parametrize("ending", ["pdm", "safetensors", "onnx"])
def test_only_a_changed_model_is_downloaded_and_its_changes_are_shown(pfmt, origin, ending):
    def write(number, changed=0.0):
        weights = np.linspace(0, 1 + number, 4000, dtype=np.float32)
        weights[7] += changed
        path = origin.path / f"models/{number}.{ending}"
        save_file({"w": weights}, "w.safetensors")
        if ending == "onnx":
            graph = onnx.helper.make_graph(
                [], "g", [], [], [onnx.numpy_helper.from_array(weights, "w")]
            )
            onnx.save(onnx.helper.make_model(graph), path)
        elif ending == "pdm":
            pfmt("pack", "w.safetensors", "--name", number, "-o", path)
        else:
            shutil.copy("w.safetensors", path)
        origin("add", ".")

    def downloads(job):
        return sum(path.is_file() for path in job.path.glob(".git/lfs/objects/*/*/*"))

    origin.stage(".gitattributes", "*.pdm filter=lfs -text\nmodels/[0-9]* filter=lfs -text\n")
    origin.stage("models/README.md", "Models")
    for number in range(20):
        write(number)
    origin.commit()
    origin("switch", "-c", "topic")
    origin.commit("models/README.md", "Our models")
    for inputs in {}, {"shard": "0/2"}, {"shard": "1/2"}:
        assert downloads(run_job(origin, "github", "check", 0, {"target": "main"}, **inputs)) == 0
    write(3, changed=0.25)
    origin.commit()
    job = run_job(origin, "github", "check", 0, {"target": "main"})
    assert downloads(job) == 2
    summary = html.unescape(job.summary.read_text())
    assert re.search(r"1 of \d tensors? changed", summary)
    assert 'tensor "w", element 7: 1 of 4000 elements' in summary


def test_the_sarif_of_the_default_branch_keeps_earlier_alerts(origin, models):
    before = origin.commit("old.pdm", models["untrusted"])
    origin.commit("README.md", "text")
    event = {"before": before, "branch": "main"}
    for whole, expected in ("", []), ("true", [("old.pdm", 2)]):
        job = run_job(origin, "github", "check", 0, event, whole_sarif=whole)
        (run,) = json.loads((job.path / "pfmt-reports/pfmt.sarif").read_text())["runs"]
        places = [result["locations"][0]["physicalLocation"] for result in run["results"]]
        assert [
            (at["artifactLocation"]["uri"], at["region"]["startLine"]) for at in places
        ] == expected


def test_a_file_name_is_no_command_to_github(origin, models):
    origin("switch", "-c", "topic")
    origin.commit(f"./{ODD_NAME}", models["untrusted"])
    job = run_job(origin, "github", "check", 1, {"target": "main"})
    obeyed = re.sub(r"(?ms)^::stop-commands::(\w{32})$.*?^::\1::$", "", job.log)
    (command,) = (line for line in obeyed.splitlines() if line.lstrip().startswith("::"))
    assert command.startswith("::error file=%3A%3Awarning%3A%3Aa%2Cb\\x0a%3A%3Aerror%3A%3A<b>.pdm,")
    summary = job.summary.read_text()
    assert summary.startswith("### pfmt: failed")
    assert "<b>" not in summary
    assert len(summary.splitlines()) == 7


@pytest.mark.parametrize("service", SERVICES)
def test_the_gate_on_accuracy(pfmt, origin, service):
    pfmt("harden", ROOT / "fixtures/fashion-vit", "-o", "vit.pdm")
    origin("switch", "-c", "topic")
    origin.commit("m.pdm", Path("vit.pdm"))
    gate = {"model": "m.pdm", "eval_data": write_samples()}
    for least, code in ("0.5", 0), ("0.9", 1):
        job = run_job(
            origin, service, "check", code, {"target": "main"}, **gate, min_accuracy=least
        )
        assert "of 5)" in job.log


def test_the_examples_of_sharding_run(pfmt, models):
    Path("store").mkdir()
    Path("policy.json").write_text(json.dumps(models["policy"]))
    for number in range(9):
        Path(f"store/{number}.pdm").symlink_to(models["good" if number else "damaged"])
    matrix = yaml.safe_load((CI / "examples/matrix.yml").read_text())["jobs"]["shard"]
    job = yaml.safe_load((CI / "examples/indexed-job.yml").read_text())["spec"]
    for line, indices in [
        (matrix["steps"][0]["run"], matrix["strategy"]["matrix"]["index"]),
        (job["template"]["spec"]["containers"][0]["command"][2], range(job["completions"])),
    ]:
        for index in map(str, indices):
            variables = {"STORE": "store", "POLICY": "policy.json", "REPORTS": "."}
            variables |= {"INDEX": index, "JOB_COMPLETION_INDEX": index}
            subprocess.run(["sh", "-c", line], env=os.environ | variables, check=True)
        assert len(pfmt("report", *Path().glob("shard-*.json"), code=3)["files"]) == 9


@pytest.mark.parametrize("service", SERVICES)
def test_a_tag_is_hardened_signed_and_published(pfmt, origin, registry, service):
    for name in "config.json", "model.safetensors":
        origin.commit(f"vit/{name}", ROOT / "fixtures/fashion-vit" / name)
    key = Path("home/keys/default.json").read_text()
    inputs = {"source": "vit", "harden_options": "--bits 6", "secret_key": key}
    inputs |= {"registry": f"{registry}/vit", "push_options": "--plain-http"}
    inputs |= {"eval_data": write_samples()}
    run_job(origin, service, "release", 1, {"tag": "v1+a"}, **inputs, min_accuracy="0.9")
    pfmt("pull", f"{registry}/vit:v1-a", "--plain-http", "-o", "m.pdm", code=2)
    job = run_job(origin, service, "release", 0, {"tag": "v1+a"}, **inputs, min_accuracy="0.5")
    pfmt("pull", f"{registry}/vit:v1-a", "--plain-http", "-o", "m.pdm")
    assert Path("m.pdm").read_bytes() == (job.path / "model.pdm").read_bytes()
    assert json.loads(key)["store"]["signing_seed"] not in job.log
