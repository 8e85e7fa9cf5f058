"""`pfmt check`, on repositories that git and git-lfs made."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import onnx
import pytest
from safetensors.numpy import save_file

from conftest import ROOT
from repositories import Repository, isolate_git, make_models, new_repository

POLICY = "pfmt-policy.json"
WEIGHTS = ROOT / "fixtures/fashion-resnet8.safetensors"


@pytest.fixture
def models(pfmt, monkeypatch):
    isolate_git(monkeypatch, pfmt)
    return make_models(pfmt)


@pytest.fixture
def git(models, monkeypatch):
    """On a branch of a repository with a policy. The user has no key, as in CI."""
    monkeypatch.setenv("PFMT_HOME", "nowhere")
    git = new_repository("work")
    git.commit(POLICY, models["policy"])
    git("switch", "-c", "topic")
    return git


def set_rules(git, models, **rules):
    git.commit(POLICY, models["policy"] | {"repository": rules})
    git("branch", "--force", "main")


def test_a_branch_cannot_trust_its_own_key(git, models):
    signers = models["policy"]["signers"] + models["stranger"]["signers"]
    git.commit(POLICY, models["policy"] | {"signers": signers})
    assert git.check("main..HEAD") == {POLICY: "policy-changed"}
    assert 'adds the signer "stranger"' in str(git.report)
    git.commit("m.pdm", models["untrusted"])
    assert git.check("main..HEAD", code=1) == {POLICY: "policy-changed", "m.pdm": "untrusted"}
    assert git.check("HEAD~..HEAD") == {"m.pdm": ""}
    assert git.check("main..HEAD", "--policy", POLICY)["m.pdm"] == ""
    assert git.check(f"{'0' * 40}..HEAD", code=1)["m.pdm"] == "untrusted"


def test_a_policy_in_the_work_tree_or_the_index_grants_nothing(git, models):
    git.stage("m.pdm", models["untrusted"])
    git.put(POLICY, models["stranger"])
    assert git.check("--staged", code=1) == {"m.pdm": "untrusted"}
    git.stage(POLICY, models["stranger"] | {"repository": {"ignore": ["*"]}})
    assert git.check("--staged", code=1)["m.pdm"] == "untrusted"


def test_a_tightened_policy_applies_to_what_is_there(git, models):
    git.stage("old.pdm", models["downgraded"])
    git.commit("w/m.safetensors", WEIGHTS)
    (signer,) = models["policy"]["signers"]
    tighter = {"signers": [signer | {"min_key_version": 3}], "repository": {"signed": ["w"]}}
    git.stage(POLICY, models["policy"] | tighter)
    expected = {"old.pdm": "stale", "w/m.safetensors": "unsigned"}
    assert git.check("--staged", code=1) == expected | {POLICY: "policy-changed"}
    git.commit()
    assert git.check("HEAD..HEAD") == {}
    assert git.check("HEAD..HEAD", "--all", code=1) == expected

    for broken in "{", models["policy"] | {"audit": {"rules": {"none": "note"}}}:
        git.stage(POLICY, broken)
        assert git.check("--staged", code=1) == {POLICY: "policy-changed policy-invalid"}


def test_the_rules_for_paths_formats_and_sizes(git, models):
    rules = {
        "signed": ["**/release/"],
        "ignore": ["tests/*.pkl"],
        "formats": ["pdm", "safetensors"],
    }
    set_rules(git, models, **rules, max_mib_outside_lfs=0.1)
    np.save("a.npy", np.ones(3))
    Path("binary").write_bytes(b"\1\0\2")
    expected = {}
    for name, source, found in [
        ("release/m.pdm", models["good"], ""),
        ("release/README.md", "text", None),
        ("release/card.png", ROOT / "fixtures/samples/4-coat.png", None),
        ("a/Release/m.npy", Path("a.npy"), "unsigned"),
        ("release/unknown", Path("binary"), "unsigned"),
        ("prerelease/m.npy", Path("a.npy"), "forbidden-format"),
        ("m.safetensors", WEIGHTS, "too-large"),
        ("text.pdm", "text", "unsigned"),
        ("tests/deep/bad.pkl", models["unsafe"], None),
    ]:
        git.stage(name, source)
        expected |= {} if found is None else {name: found}
    (git.path / "b").mkdir()
    (git.path / "b/release").symlink_to("../prerelease")
    git("add", "b")
    assert git.check("--staged", code=1) == expected | {"b/release": "link"}


def test_models_are_found_by_content_and_other_files_are_left_alone(git, models):
    with zipfile.ZipFile("plain.zip", "w") as archive:
        archive.writestr("../odd/path.txt", "text")
        archive.writestr("code.class", b"\xca\xfe\xba\xbe\0\0")
    Path("binary").write_bytes(b"\x7fELF\0\0")
    for name, source in [
        ("library.jar", Path("plain.zip")),
        ("firmware.bin", Path("binary")),
        ("site.pth", "src\n"),
        ("app/config.json", "{ // a comment\n}"),
        ("labels.txt", "cat\ndog\n"),
        ("empty", ""),
        ("index.html", "<!doctype html>"),
    ]:
        git.stage(name, source)
    git.put("later.pdm", models["good"])
    git("add", "--intent-to-add", "later.pdm")
    assert git.check("--staged") == {}

    with zipfile.ZipFile("plain.zip", "w") as archive:
        archive.write("unsafe", "inner.txt")
    git.stage("library.jar", Path("plain.zip"))
    git.stage("notes.txt", models["untrusted"])
    git.stage("config.json", {"auto_map": {"AutoModel": "a.B"}})
    git.stage("m.h5", Path("binary"))
    found = {
        "library.jar": "dangerous-import",
        "notes.txt": "untrusted",
        "config.json": "remote-code",
    }
    assert git.check("--staged", code=1) == found | {"m.h5": "unknown-format"}


def test_the_weights_in_a_pdm_are_judged_by_the_repositorys_policy(git, models, pfmt, monkeypatch):
    weights = np.linspace(0, 1, 900, dtype=np.float32)
    weights[7] = np.nan
    save_file({"w": weights}, "nan.safetensors")
    monkeypatch.setenv("PFMT_HOME", str(Path("home").resolve()))
    pfmt("pack", "nan.safetensors", "--allow", "nan", "-o", "nan.pdm")
    git.stage("m.pdm", Path("nan.pdm"))
    assert git.check("--staged", code=1) == {"m.pdm": "allowed nan"}
    Path("lenient.json").write_text(
        json.dumps(models["policy"] | {"audit": {"rules": {"nan": "warning"}}})
    )
    assert git.check("--staged", "--policy", "../lenient.json") == {"m.pdm": "allowed nan"}


def test_a_model_is_checked_again_when_its_parts_change(git):
    git.stage("s/model.safetensors.index.json", {"weight_map": {"conv1.weight": "a.safetensors"}})
    git.stage("s/a.safetensors", WEIGHTS)
    weights = onnx.numpy_helper.from_array(np.linspace(0, 1, 900, dtype=np.float32), "w")
    model = onnx.helper.make_model(onnx.helper.make_graph([], "g", [], [], [weights]))
    onnx.save(model, "work/m.onnx", save_as_external_data=True, location="weights.bin")
    git("add", ".")
    assert set(git.check("--staged").values()) == {""}
    git.commit()
    git("rm", "s/a.safetensors")
    np.full(900, np.nan, np.float32).tofile("work/weights.bin")
    git("add", ".")
    assert git.check("--staged", code=1) == {
        "s/model.safetensors.index.json": "missing-shard",
        "m.onnx": "nan",
    }


def test_the_index_is_read_as_a_commit_would_write_it(git, models):
    for name in "a/b/c", "a.txt", "a/d", "e", "f/g":
        git.stage(name, "text")
    git.commit()
    git("rm", "-r", "a", "e", "f")
    names = ["a", "a b/c", "e/f/g", "e.x", "line\nbreak", "aux", "back\\slash", "-dash"]
    for name in names:
        git.stage(name, models["unsafe"])
    assert set(git.check("--staged", code=1)) == set(names)
    assert set(Repository(git.path / "e/f").check("--staged", code=1)) == set(names)
    git("replace", git("rev-parse", "HEAD^{tree}").strip(), git("write-tree").strip())
    assert set(git.check("--staged", code=1)) == set(names)


def test_a_bad_model_may_not_stay_in_the_history(git, models):
    for rules, expected, code in ({}, "dangerous-import", 1), ({"every_commit": False}, "", 0):
        set_rules(git, models, **rules)
        bad = git.commit(f"{code}.pt", models["unsafe"])
        git.commit(f"{code}.pt", WEIGHTS)
        assert git.check("main..HEAD", code=code) == {f"{code}.pt": expected}
        assert (bad in str(git.report)) == bool(code)


def test_a_branch_that_is_only_behind_is_no_downgrade(git, models):
    old = git.commit("m.pdm", models["downgraded"])
    git.commit("m.pdm", models["good"])
    git("branch", "--force", "main")
    git("reset", "--hard", old)
    git.commit("other.txt", "text")
    assert git.check("main..HEAD") == {}
    assert git.check("main..HEAD", "--replace", code=1) == {"m.pdm": "downgrade"}
    git("merge", "--strategy=ours", "--no-edit", "main")
    assert git.check("main..HEAD", code=1) == {"m.pdm": "downgrade"}


def test_absent_content_and_history_are_not_checked(git, models, monkeypatch):
    monkeypatch.setenv("GIT_NO_LAZY_FETCH", "1")
    git.stage(".lfsconfig", "[lfs]\nfetchexclude = *\n")
    git.stage(".gitattributes", "*.pdm filter=lfs -text\n*.safetensors filter=lfs -text\n")
    git.commit("m.pdm", models["earlier"])
    git("branch", "--force", "main")
    git.commit()
    head = git.commit("m.pdm", models["good"])
    git("config", "uploadpack.allowFilter", "true")

    def follow_hint(copy):
        hints = [
            each["hint"]
            for file in copy.report["files"]
            for each in file["findings"]
            if each["severity"] == "error"
        ]
        copy.run("sh", "-c", (hints or [copy.report["error"]["hint"]])[0].split("`")[-2])

    copy = git.clone("copy", "--depth=1", "--no-single-branch", "--no-checkout")
    assert copy.check("origin/main..HEAD", code=4) == {
        "m.pdm": "lfs-pointer",
        ".": "missing-history",
    }
    assert f"git lfs fetch origin {head}" in str(copy.report)
    for _ in "the head's content", "the base's", "the history":
        follow_hint(copy)
        found = copy.check("origin/main..HEAD", code=0 if _ == "the history" else 4)
    assert found == {"m.pdm": ""}
    assert copy.check("origin/other..HEAD", code=4) == {}

    partial = git.clone("partial", "--filter=blob:none", "--no-checkout")
    partial.check("origin/main..HEAD", code=4)
    follow_hint(partial)
    assert partial.check("origin/main..HEAD", code=4) == {"m.pdm": "lfs-pointer"}


def test_an_object_in_lfs_must_be_the_one_that_its_pointer_names(git):
    git("config", "lfs.storage", "elsewhere")
    git.stage(".gitattributes", "*.safetensors filter=lfs -text\n")
    git.stage("m.safetensors", WEIGHTS)
    assert git.check("--staged") == {"m.safetensors": ""}
    (stored,) = (
        path for path in (git.path / ".git/elsewhere/objects").rglob("*") if path.is_file()
    )
    content = bytearray(stored.read_bytes())
    content[-4] ^= 1
    stored.write_bytes(content)
    assert git.check("--staged", code=1) == {"m.safetensors": "wrong-sha256"}
    git.stage("padded", git("cat-file", "blob", ":m.safetensors") + " " * 1000)
    assert git.check("--staged", code=1)["padded"] == "unsupported"


def test_shards_of_a_check_merge(git, models):
    for number in range(12):
        git.stage(f"{number}.pdm", models["untrusted" if number == 5 else "good"])
    whole = git.check("--staged", code=1)
    for index in range(3):
        git.run(
            "sh", "-c", f"pfmt check --staged --shard {index}/3 --json >../{index}.json", code=None
        )
    merged = json.loads(
        git.run("pfmt", "report", "../0.json", "../1.json", "../2.json", "--json", code=1)
    )
    assert sorted(file["file"] for file in merged["files"]) == sorted(whole)


def test_a_repository_that_cannot_be_read_never_passes(git, models):
    causes = {"format": "SHA-256", "index": "index", "config": "bad config", "none": "not a git"}
    for trouble, cause in causes.items():
        other = new_repository(trouble, *(["--object-format=sha256"] * (trouble == "format")))
        other.stage("m.pkl", models["unsafe"])
        if trouble in ("index", "config"):
            other.put(f".git/{trouble}", "[core")
        elif trouble == "none":
            shutil.rmtree(other.path / ".git")
        output = other.run("pfmt", "check", "--staged", code=2)
        assert "nothing was checked" in output and cause in output

    assert "SHA-256" in Repository("format").run("pfmt", "hook", "install", code=2)
    hooked = Repository("format")
    hooked.put(".git/hooks/pre-commit", ROOT / "hooks/pre-commit")
    (hooked.path / ".git/hooks/pre-commit").chmod(0o755)
    hooked("commit", "-m", "x", code=1)
