"""Sealed files in `audit`, `check`, `inspect`, the reports, and the commands that take a source."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

from repositories import UNSAFE_PICKLE, isolate_git, new_repository

POLICY = "pfmt-policy.json"
SEAL = "m/pfmt.seal"
WEIGHTS = "m/model.safetensors"


def write_model(folder="m", seed=0):
    Path(folder, "notes").mkdir(parents=True, exist_ok=True)
    values = np.random.default_rng(seed).standard_normal((256, 256), np.float32)
    save_file({"fc.weight": values}, f"{folder}/model.safetensors")
    Path(folder, "config.json").write_text('{"layers": 1}')
    Path(folder, "notes/README.md").write_text("A model.\n")


def flip(path, offset=5000):
    content = bytearray(Path(path).read_bytes())
    content[offset] ^= 1
    Path(path).write_bytes(content)


def stderr_of(pfmt, *words, code=0):
    result = subprocess.run([pfmt.path, *words], capture_output=True, text=True)
    assert result.returncode == code, result.stderr
    return result.stderr


def entries(report):
    found = {file["file"]: file for file in report["files"]}
    assert len(found) == len(report["files"])
    return found


def faults(entry):
    return {file["path"]: file["fault"] for file in entry["damage"]["files"]}


def errors(entry):
    return [each for each in entry["findings"] if each["severity"] == "error"]


@pytest.fixture
def sealed(pfmt):
    write_model()
    pfmt("seal", "m")
    return pfmt


def test_audit_names_each_fault_however_the_seal_is_reached(sealed):
    for words in ["m"], [SEAL], ["m", SEAL, WEIGHTS]:
        found = entries(sealed("audit", *words))
        assert found[SEAL]["format"] == "seal"
        assert found[SEAL]["verdict"] == found[WEIGHTS]["verdict"] == "clean"
    flip(WEIGHTS)
    Path("m/config.json").unlink()
    expected = {"model.safetensors": "changed", "config.json": "missing"}
    assert faults(entries(sealed("audit", "m", code=3))[SEAL]) == expected

    Path("m/notes/extra.pkl").write_bytes(UNSAFE_PICKLE)
    expected["notes/extra.pkl"] = "added"
    found = entries(sealed("audit", ".", code=1))
    assert found["./m/notes/extra.pkl"]["verdict"] == "refused"
    named = [re.search('"(.*)"', each["message"])[1] for each in errors(found[f"./{SEAL}"])]
    assert sorted(named) == sorted(expected)
    (entry,) = sealed("verify", "m", code=1)["files"]
    assert faults(entry) == expected
    for form in "sarif", "junit", "html", "markdown":
        sealed.text("verify", "m", f"--{form}", form, code=1)
        assert all(name in html.unescape(Path(form).read_text()) for name in expected)


def test_damage_that_the_seal_undoes_is_repairable_but_code_is_refused(sealed):
    with Path(WEIGHTS).open("r+b") as file:
        file.seek(9000)
        file.write(bytes(6000))
    entry = entries(sealed("audit", "m", code=3))[WEIGHTS]
    (finding,) = errors(entry)
    assert finding["rule"] == "damaged" and "in a row are zero" in finding["message"]
    sealed("audit", WEIGHTS, code=1)
    Path("m/config.json").write_bytes(UNSAFE_PICKLE)
    assert entries(sealed("audit", "m", code=1))[SEAL]["verdict"] == "repairable"
    sealed("repair", "m")
    sealed("audit", "m")


def test_audit_of_a_sealed_file_and_of_seals_that_are_out_of_place(pfmt):
    write_model()
    pfmt("seal", WEIGHTS)
    for name in WEIGHTS, f"{WEIGHTS}.seal":
        assert [*entries(pfmt("audit", name))] == [WEIGHTS, f"{WEIGHTS}.seal"]
    assert errors(pfmt("audit", WEIGHTS, "--sha256", "0" * 64, code=1)["files"][0])
    shutil.copy(f"{WEIGHTS}.seal", "renamed")
    shutil.copy(f"{WEIGHTS}.seal", "alone.seal")
    assert pfmt("audit", "renamed", code=4)["files"][0]["verdict"] == "not-checked"
    assert faults(pfmt("audit", "alone.seal", code=1)["files"][0]) == {"alone": "missing"}

    Path("m/wax.seal").write_text("Another program wrote this.")
    pfmt("audit", "m")
    assert [*entries(pfmt("verify", "m"))] == [WEIGHTS]
    pfmt("key", "new", "other")
    Path("other.json").write_text(json.dumps(pfmt("key", "export", "other")))
    refused = pfmt("audit", WEIGHTS, "--policy", "other.json", code=1)["files"][1]
    assert [each["rule"] for each in errors(refused)] == ["untrusted"]
    Path(f"{WEIGHTS}.seal").write_text("ruined")
    pfmt("audit", WEIGHTS, code=1)


def test_seals_inside_archives_and_packs_are_checked(pfmt):
    write_model("all/m")
    pfmt("seal", "all/m")
    assert [*entries(pfmt("verify", "all"))] == ["all/m"]
    pfmt("pack", "all", "-o", "all.pdm")
    pfmt("audit", "all.pdm", shutil.make_archive("good", "tar", "all"))
    pfmt("verify", pfmt.unpack("all.pdm") / "m")

    Path("all/m/notes/more.md").write_text("added")
    assert "more.md" in stderr_of(pfmt, "pack", "all", "-o", "bad.pdm", code=1)
    pfmt("pack", "all", "-o", "bad.pdm", "--allow", "tampered")
    for path in "bad.pdm", shutil.make_archive("bad", "zip", "all"):
        (finding,) = errors(pfmt("audit", path, code=1)["files"][0])
        assert (finding["member"], finding["rule"]) == (SEAL, "tampered")


def test_inspect_and_the_damage_map(sealed):
    assert {file["sha256"] for file in sealed("inspect", "m")["files"]} == {None}
    for words in ("inspect", "m"), ("inspect", "m", "--cyclonedx"), ("textconv", SEAL):
        text = sealed.text(*words)
        assert "sealed" in text and "config.json" in text and "0" * 32 not in text
    flip(WEIGHTS, -4)
    runs = sealed("verify", "m", code=3)["files"][0]["damage_map"]
    assert sum(run["size"] for run in runs) == runs[-1]["offset"] + runs[-1]["size"]
    assert Path(WEIGHTS).stat().st_size < runs[-1]["offset"] + runs[-1]["size"] < 1 << 20
    assert "as they were sealed" in sealed.text("repair", "m")
    Path("m/extra.py").touch()
    assert sealed("inspect", "m")["model"]["refusal"]["class"] == "tampered"
    assert re.search("REFUSED.*extra.py", sealed.text("inspect", "m"))


def test_harden_and_diff_take_the_files_and_mind_the_seal(sealed):
    write_model("plain")
    sealed("attest", "m")
    sealed("diff", "m", "plain")
    sealed("diff", SEAL, "plain")
    harden = "harden", "m", "--no-kcr", "-o"
    sealed(*harden, "h.pdm")
    assert not [file for file in sealed("inspect", "h.pdm")["files"] if "seal" in file["path"]]
    for output in "m/h.pdm", "m/notes/h.pdm", SEAL:
        sealed(*harden, output, code=2)
        sealed("pack", "plain", "-o", output, code=2)
    sealed("verify", "m")
    flip(WEIGHTS)
    assert "model.safetensors (changed)" in stderr_of(sealed, *harden, "h.pdm", code=1)
    sealed("diff", "m", "plain", code=1)
    sealed("repair", "m")
    assert sealed("harden", SEAL, "--no-kcr", "-o", "h.pdm")["model"]["name"] == "m"


def test_sealing_again_loses_nothing(pfmt):
    write_model()
    Path("m/run[1].log").write_text("step 1")
    options = "--name=net", "--release=5", "--label=a=b", "--expires=7d", "--rate=0.875"
    first = pfmt("seal", "m", *options, "--exclude", "*.log")["model"]
    pfmt("attest", "m")
    assert pfmt("seal", "m")["model"] == first
    assert len(pfmt("inspect", "m")["attestations"]) == 1
    pfmt("seal", "m", "--release", "4", code=2)
    write_model(seed=1)
    assert "`pfmt attest` again" in stderr_of(pfmt, "seal", "m")
    assert pfmt("inspect", "m")["model"]["release"] == 5
    assert pfmt("seal", "m", "--release", "4", "--force")["model"]["release"] == 4


@pytest.fixture
def git(pfmt, monkeypatch):
    """A repository in the working folder, whose policy wants signatures below m/."""
    isolate_git(monkeypatch, pfmt)
    git = new_repository("work")
    git.policy = pfmt("key", "export", "default") | {"repository": {"signed": ["m/*"]}}
    git.commit(POLICY, git.policy)
    monkeypatch.chdir("work")
    write_model()
    return git


def staged(git, code=0):
    git("add", "--all")
    return {file: rules for file, rules in git.check("--staged", code=code).items() if rules}


@pytest.mark.parametrize("attributes", ["", "*.safetensors filter=lfs\n*.seal filter=lfs\n"])
def test_check_holds_the_index_to_its_seal(pfmt, git, attributes):
    git.commit(".gitattributes", attributes)
    assert staged(git, 1) == {WEIGHTS: "unsigned"}
    pfmt("seal", "m", "--release", "2")
    assert staged(git) == {}
    git.commit()
    changes = [
        (lambda: flip(WEIGHTS), 3, {SEAL: "damaged"}),
        (lambda: Path("m/notes/README.md").unlink(), 3, {SEAL: "damaged"}),
        (lambda: git.put("m/new/a.txt", "text"), 1, {SEAL: "tampered"}),
        (lambda: Path(SEAL).unlink(), 1, {WEIGHTS: "unsigned"}),
        (lambda: pfmt("seal", "m", "--exclude=*.safetensors"), 1, {WEIGHTS: "unsigned"}),
        (lambda: pfmt("seal", "m", "--release=1", "--force"), 1, {SEAL: "downgrade"}),
        (lambda: shutil.rmtree("m"), 0, {}),
    ]
    for change, code, expected in changes[:: 3 if attributes else 1]:
        change()
        assert staged(git, code) == expected
        git("reset", "--hard")

    write_model(seed=1)
    git("add", WEIGHTS)
    pfmt("seal", "m")
    assert git.check("--staged", code=1)[SEAL] == "unrepairable"
    git("add", SEAL)
    git.commit()
    assert git.check("HEAD~2..HEAD")[SEAL] == ""


def test_a_seal_of_one_file_covers_no_other_and_changes_no_format(pfmt, git):
    pfmt("seal", WEIGHTS)
    shutil.copy(WEIGHTS, "m/other.safetensors")
    assert staged(git, 1) == {"m/other.safetensors": "unsigned"}
    Path("m/other.safetensors").unlink()
    assert staged(git) == {}
    git.commit()
    flip(WEIGHTS)
    assert staged(git, 3) == {f"{WEIGHTS}.seal": "damaged"}
    git("reset", "--hard")
    for formats, code in (["safetensors"], 0), (["gguf"], 1):
        git.put(POLICY, git.policy | {"repository": {"formats": formats}})
        assert staged(git, code).get(WEIGHTS) == ("forbidden-format" if code else None)


def test_approvals_and_hooks_for_a_seal(pfmt, git):
    pfmt("key", "new", "approver")
    key = pfmt("key", "export", "approver")["signers"][0]["public_key"]
    rule = {"type": "approval", "keys": [key], "threshold": 1}
    git.commit(POLICY, git.policy | {"approvals": [rule]})
    pfmt("hook", "install")
    assert "text: unset" in git("check-attr", "text", SEAL)
    pfmt("seal", "m")
    assert staged(git, 1) == {SEAL: "unapproved"}
    pfmt("attest", SEAL, "--key", "approver")
    git("add", "m")
    git("commit", "-m", "approved")
    assert "+file config.json" in git("show", SEAL)
    git("rm", f"{SEAL}.intoto.jsonl")
    assert "unapproved" in git("commit", "-m", "withdrawn", code=1)
