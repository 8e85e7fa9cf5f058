"""The CI files, and their script under each service's variables."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import junitparser
import numpy as np
import pytest
import yaml
from PIL import Image

from conftest import ROOT
from repositories import isolate_git, make_models, new_repository

CI = ROOT / "ci"
SERVICES = ["github", "gitlab"]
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


def run_job(origin, service, command, code, event, **inputs):
    """As the service does: in a shallow clone without keys, by the file's own line."""
    job = origin.clone(f"job-{len([*Path().glob('job-*')])}", "--depth=1", "--no-checkout")
    variables = os.environ | {
        "PFMT_HOME": "nowhere",
        "GIT_LFS_SKIP_SMUDGE": str(int(command == "check")),
    }
    job("checkout", "--detach", env=variables)
    job("reset", "--hard", env=variables)
    del variables["GIT_LFS_SKIP_SMUDGE"]
    if service == "github":
        action = yaml.safe_load((CI / "action.yml").read_text())
        (step,) = action["runs"]["steps"]
        given = {name: each.get("default", "") for name, each in action["inputs"].items()}
        given |= {name.replace("_", "-"): value for name, value in inputs.items()} | {
            "command": command
        }
        for name, expression in step["env"].items():
            variables[name] = given.pop(expression[11:-3]) if "inputs." in expression else "main"
        variables |= {
            f"PFMT_{name.upper().replace('-', '_')}": value for name, value in given.items()
        }
        job.put(".git/event.json", json.dumps({"before": event.get("before")}, indent=2))
        variables |= {
            "GITHUB_ACTIONS": "true",
            "GITHUB_ACTION_PATH": str(CI),
            "GITHUB_EVENT_PATH": ".git/event.json",
        }
        variables |= {
            "GITHUB_STEP_SUMMARY": ".git/summary.md",
            "GITHUB_BASE_REF": event.get("target", ""),
        }
        variables["GITHUB_REF_NAME"] = event.get("tag", "topic")
        line = step["run"]
    else:
        variables |= {f"PFMT_{name.upper()}": value for name, value in inputs.items()}
        variables |= {
            "GITLAB_CI": "true",
            "CI_DEFAULT_BRANCH": "main",
            "CI_COMMIT_TAG": event.get("tag", ""),
        }
        variables |= {"CI_MERGE_REQUEST_TARGET_BRANCH_NAME": event.get("target", "")}
        variables |= {"CI_COMMIT_BEFORE_SHA": event.get("before", "0" * 40)}
        script = yaml.safe_load((CI / "gitlab.yml").read_text())[f"pfmt-{command}"]["script"]
        line = " && ".join(script).replace("/opt/pfmt", str(ROOT))
    job.log = job.run("sh", "-ec", line, code=code, env=variables)
    return job


@pytest.mark.parametrize("service", SERVICES)
def test_a_merge_request_a_push_and_a_new_branch(origin, models, service):
    before = origin("rev-parse", "HEAD").strip()
    origin("switch", "-c", "topic")
    events = {"target": "main"}, {"before": before}, {"before": "0" * 40}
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


def test_a_file_name_is_no_command_to_github(origin, models):
    origin("switch", "-c", "topic")
    origin.commit(f"./{ODD_NAME}", models["untrusted"])
    job = run_job(origin, "github", "check", 1, {"target": "main"})
    obeyed = re.sub(r"(?ms)^::stop-commands::(\w{32})$.*?^::\1::$", "", job.log)
    (command,) = (line for line in obeyed.splitlines() if line.lstrip().startswith("::"))
    assert command.startswith("::error file=%3A%3Awarning%3A%3Aa%2Cb\\x0a%3A%3Aerror%3A%3A<b>.pdm,")
    summary = (job.path / ".git/summary.md").read_text()
    assert summary.startswith("### pfmt: failed")
    assert "<b>" not in summary
    assert len(summary.splitlines()) == 7


def write_samples():
    files = sorted((ROOT / "fixtures/samples").iterdir())
    labels = [int(file.name[0]) for file in files]
    labels[0] = 0  # so that four of five are right
    np.savez("samples.npz", images=[np.array(Image.open(file)) for file in files], labels=labels)
    return str(Path("samples.npz").resolve())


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
