"""The hooks, run by git itself."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from conftest import ROOT
from repositories import Repository, isolate_git, make_models, new_repository

POLICY = "pfmt-policy.json"

# The rule that stops each, and a part of the cure.
BAD = {
    "damaged": ("[damaged]", "pfmt repair"),
    "untrusted": ("[untrusted]", "pfmt key export"),
    "revoked": ("[revoked]", "pfmt rekey"),
    "downgraded": ("[downgrade]", "pfmt rekey"),
    "unsafe": ("[dangerous-import]", "without that import"),
}


@pytest.fixture
def models(pfmt, monkeypatch):
    isolate_git(monkeypatch, pfmt)
    return make_models(pfmt)


def start(models, name="m.pdm", uses_lfs=False):
    """A repository with hooks, whose policy and model are on its remote."""
    remote, git = new_repository("remote:é.git", "--bare"), new_repository("work")
    git("remote", "add", "origin", f"file://{remote.path}")
    if uses_lfs:
        git("lfs", "install", "--local")
        git.stage(".gitattributes", "*.pdm filter=lfs diff=lfs -text\n")
    git.stage(POLICY, models["policy"])
    git.commit(name, models["earlier"])
    git("push", "-u", "origin", "main")
    git.run("pfmt", "hook", "install")
    git.remote = remote
    return git


# Each of these brings a file to the point where a hook judges it, and gives git's next command.


def behind_a_good_copy(git, models, name, source):
    git.stage(name, source)
    git.put(name, models["good" if source != models["good"] else "damaged"])
    return git, "commit", "-m", "x"


def commit_all(git, models, name, source):
    git.put(name, source)
    return git, "commit", "-am", "x"


def commit_one_path(git, models, name, source):
    git.put(name, source)
    return git, "--work-tree=.", "commit", "-m", "x", name


def first_commit(git, models, name, source):
    """With nothing to go down from, it is the policy's least version that stops an old file."""
    shutil.rmtree(git.path / ".git")
    git("init")
    git.run("pfmt", "hook", "install")
    (signer,) = models["policy"]["signers"]
    git.put(POLICY, models["policy"] | {"signers": [signer | {"min_key_version": 3}]})
    git.put(name, source)
    git("add", ".")
    return git, "commit", "-m", "x"


def new_branch(git, models, name, source):
    git("switch", "-C", "topic")
    git.commit(name, source)
    return git, "push", "origin", "topic"


def force_push(git, models, name, source):
    git.stage(name, source)
    git("commit", "--amend", "--no-verify", "-m", "rewritten")
    return git, "push", "--force", "origin", "main"


def merge(git, models, name, source):
    git("switch", "-C", "topic")
    git.commit(name, source)
    git("switch", "main")
    git.commit("other.txt", "text")
    return git, "merge", "--no-edit", "topic"


def pushed_merge(git, models, name, source):
    git(*merge(git, models, name, source)[1:], "--no-verify")
    return git, "push", "origin", "main"


def rename(git, models, name, source):
    git("mv", name, f"new {name}")
    git.stage(f"new {name}", source)
    return git, "commit", "-m", "x"


def beside_a_deletion(git, models, name, source):
    git("rm", name)
    git.commit(f"folder/{name}", source)
    return git, "push", "origin", "main", "--prune", "refs/heads/none/*:refs/heads/none/*"


def linked_worktree(git, models, name, source):
    shutil.rmtree("linked", ignore_errors=True)
    git("worktree", "add", "--force", "--detach", "../linked")
    linked = Repository("linked")
    linked.put(name, source)
    return linked, "commit", "-am", "x"


def shallow_clone(git, models, name, source):
    git.commit()
    git("push", "origin", "main")
    shutil.rmtree("shallow", ignore_errors=True)
    shallow = git.remote.clone("shallow", "--depth=1")
    shallow.run("pfmt", "hook", "install")
    shallow.commit(name, source)
    return shallow, "push", "origin", "main"


def quarantine(git, models, name, source):
    git.run("pfmt", "hook", "uninstall")
    git.remote.run("pfmt", "hook", "install")
    git.commit(name, source)
    return git, "push", "origin", "main"


WAYS = [behind_a_good_copy, commit_all, commit_one_path, first_commit, new_branch, force_push]
WAYS += [merge, pushed_merge, rename, beside_a_deletion, linked_worktree, shallow_clone, quarantine]


@pytest.mark.parametrize("uses_lfs", [False, True], ids=["plain", "lfs"])
@pytest.mark.parametrize("way", WAYS)
def test_hooks_stop_each_bad_model_and_pass_a_good_one(models, way, uses_lfs):
    name = "my modèle 模型.pdm"
    git = start(models, name, uses_lfs)
    for kind in [*BAD, "good"]:
        where, *command = way(git, models, name, models[kind])
        output = where(*command, code=0 if kind == "good" else 1)
        if kind != "good":
            rule, cure = BAD[kind]
            rule = "[stale]" if way == first_commit and kind == "downgraded" else rule
            assert f"{name}: re" in output
            assert rule in output
            assert cure in output
        if way != first_commit:
            git("reset", "--hard", "origin/main")
            git("switch", "--force-create", "main", "origin/main")


def test_deleting_a_bad_model_or_a_branch_passes(models):
    git = start(models)
    git.commit("bad.pkl", models["unsafe"])
    git("push", "--no-verify", "origin", "main", "main:topic")
    git.remote.run("pfmt", "hook", "install")
    git("rm", "bad.pkl")
    git("commit", "-m", "x")
    git("tag", "-am", "x", "old", "HEAD~")
    git("push", "origin", "main", ":topic", "old")


def test_a_forced_push_back_to_an_older_version_is_stopped(models):
    git = start(models)
    old = git.commit("m.pdm", models["downgraded"])
    git.commit("m.pdm", models["good"])
    git("push", "--no-verify", "origin", "main")
    assert "[downgrade]" in git("push", "--force", "origin", f"{old}:main", code=1)


def test_a_server_does_not_let_a_branch_trust_its_own_key(models):
    git = start(models)
    git.remote.run("pfmt", "hook", "install")
    git("switch", "-c", "topic")
    git.commit(POLICY, models["stranger"])
    git.commit("other.pdm", models["untrusted"])
    for target in "topic", "main":
        output = git("push", "--no-verify", "origin", f"topic:{target}", code=1)
        assert "remote: other.pdm: refused" in output
        assert "[policy-changed]" in output


def test_a_branch_follows_the_policy_of_the_default_branch(models):
    git = start(models)
    git.remote.run("pfmt", "hook", "install")
    git("push", "origin", "main:topic")
    signers = models["policy"]["signers"] + models["stranger"]["signers"]
    git.commit(POLICY, models["policy"] | {"signers": signers})
    git("push", "origin", "main")
    git.commit("other.pdm", models["untrusted"])
    git("push", "origin", "main:topic")


@pytest.mark.parametrize("folder", [".git/hooks", "shared/hooks"])
def test_other_hooks_keep_running_and_come_back(models, folder):
    git = new_repository("work")
    if folder != ".git/hooks":
        git("config", "core.hooksPath", folder)
    scripts = {
        "pre-commit": '#!/bin/sh\nbasename "$0" >ran; [ ! -e stop ]\n',
        "pre-push": f"#!{sys.executable}\nimport sys\n"
        "print(sys.argv[1], input().split()[0], 'seen')\n",
    }
    for name, script in scripts.items():
        git.put(f"{folder}/{name}", script)
        (git.path / folder / name).chmod(0o755)
    config = (git.path / ".git/config").read_text()
    git.commit()
    git("worktree", "add", "../linked")
    for _ in range(2):
        (git if folder != ".git/hooks" else Repository("linked")).run("pfmt", "hook", "install")
    for name in "pre-commit", "pre-merge-commit", "pre-push":
        assert (git.path / folder / name).read_text() == (ROOT / "hooks" / name).read_text()

    git("commit", "--allow-empty", "-m", "x")
    assert (git.path / "ran").read_text() == "pre-commit\n"
    git.put("stop", "")
    git("commit", "--allow-empty", "-m", "x", code=1)
    remote = new_repository("remote", "--bare")
    remote.run("pfmt", "hook", "install")
    assert (remote.path / "hooks/pre-receive").read_text() == (
        ROOT / "hooks/pre-receive"
    ).read_text()
    assert "../remote refs/heads/main seen" in git("push", "../remote", "main")

    git.run("pfmt", "hook", "uninstall")
    left = {
        path.name: path.read_text()
        for path in (git.path / folder).iterdir()
        if path.suffix != ".sample"
    }
    assert left == scripts
    assert "pfmt" not in (git.path / ".git/config").read_text().removeprefix(config).replace(
        "[pfmt]", ""
    )


def test_objects_are_uploaded_if_git_lfs_comes_after_the_hooks(models):
    git = start(models)
    git.stage(".gitattributes", "*.pdm filter=lfs -text\n")
    git.commit("m.pdm", models["good"])
    git("push", "origin", "main")
    assert (git.remote.clone("copy").path / "m.pdm").read_bytes() == models["good"].read_bytes()


def test_the_opt_in_hook_hardens_and_stages(pfmt, models):
    git = start(models, uses_lfs=True)
    listed = [{"source": "w.safetensors", "output": "out/w.pdm", "arch": "cifar-resnet", "bits": 6}]
    listed[0] |= {"scale": True, "no_kcr": False, "allow": ["nan", "infinity"]}
    git.commit(POLICY, models["policy"] | {"repository": {"harden": listed}})
    git.stage("w.safetensors", ROOT / "fixtures/fashion-resnet8.safetensors")
    git("commit", "-m", "x")
    assert not (git.path / "out").exists()

    git.run("pfmt", "hook", "install", "--harden")
    git("commit", "--allow-empty", "-m", "x")
    assert git("cat-file", "blob", "HEAD:out/w.pdm").startswith("version https://git-lfs")
    assert 6 in {tensor["bits"] for tensor in pfmt("inspect", "work/out/w.pdm")["tensors"]}
    assert pfmt("inspect", "work/out/w.pdm")["model"]["kcr"]["scaled"]
    assert pfmt("inspect", "work/out/w.pdm")["model"]["allowed"] == ["nan", "infinity"]
    assert "w.pdm" not in git("commit", "--allow-empty", "-m", "x")

    git.stage("w.safetensors", ROOT / "fixtures/fashion-vgg7.safetensors")
    git.put("w.safetensors", ROOT / "fixtures/fashion-resnet8.safetensors")
    assert "not staged" in git("commit", "-m", "x", code=1)
    git("reset", "--hard")
    (git.path / "link").symlink_to(ROOT / "fixtures")
    listed = [{"source": "link/fashion-vgg7.safetensors", "output": "v.pdm", "no_kcr": True}]
    git.commit(POLICY, models["policy"] | {"repository": {"harden": listed}})
    assert "out of the work tree" in git("commit", "--allow-empty", "-m", "x", code=1)


@pytest.mark.parametrize("uses_lfs", [False, True], ids=["plain", "lfs"])
def test_git_diff_names_the_tensor_that_changed(pfmt, models, uses_lfs):
    git = start(models, uses_lfs=uses_lfs)
    weights = bytearray((ROOT / "fixtures/fashion-resnet8.safetensors").read_bytes())
    for _ in range(2):
        weights[-2] ^= 1
        Path("w.safetensors").write_bytes(weights)
        pfmt("harden", "w.safetensors", "--no-kcr", "--bits", "keep", "-o", "work/m.pdm")
        git("commit", "-am", "x")
    changed = [
        line.split()[0] for line in git("diff", "HEAD~", "HEAD").splitlines()[4:] if line[0] == "+"
    ]
    assert changed == ["+id", "+source", "+tensor"]


@pytest.fixture
def framework(models, monkeypatch):
    monkeypatch.setenv("PRE_COMMIT_HOME", str(Path("cache").resolve()))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")


def test_the_pre_commit_framework_runs_the_hooks(models, framework):
    provider = new_repository("provider")
    revision = provider.commit(".pre-commit-hooks.yaml", ROOT / ".pre-commit-hooks.yaml")
    git = start(models)
    git.run("pfmt", "hook", "uninstall")
    hooks = [{"id": "pfmt-check"}, {"id": "pfmt-check-push"}]
    git.commit(
        ".pre-commit-config.yaml",
        {"repos": [{"repo": str(provider.path), "rev": revision, "hooks": hooks}]},
    )
    git.run("pre-commit", "install", "-t", "pre-commit", "-t", "pre-push")

    git.stage("m.pdm", models["downgraded"])
    assert "m.pdm: refused" in git("commit", "-m", "x", code=1)
    git.commit()
    assert "[downgrade]" in git("push", "origin", "main", code=1)
    git("reset", "--hard", "HEAD~")
    git.stage("m.pdm", models["good"])
    assert "Passed" in git("commit", "-m", "x")
    assert "Passed" in git("push", "origin", "main")

    base = git("rev-parse", "HEAD").strip()
    whole, ranged = ["run", "--all-files"], ["run", "--from-ref", base, "--to-ref", "HEAD"]
    for source, code in (models["unsafe"], 1), (models["good"], 0):
        git("reset", "--hard", base)
        git.commit("new.pkl", source)
        git.commit("README.md", "text")
        for words in whole, ranged, [*whole, "--hook-stage", "pre-push"]:
            assert ("new.pkl: refused" in git.run("pre-commit", *words, code=code)) == bool(code)


@pytest.mark.parametrize("order", ["ours, theirs", "theirs, ours, theirs", "ours, theirs, ours"])
def test_a_kept_hook_runs_under_the_pre_commit_framework(models, framework, order):
    git = new_repository("work")
    git.commit(".pre-commit-config.yaml", {"repos": []})
    own = git.path / ".git/hooks/pre-commit"
    if order.startswith("ours"):
        git.put(own, '#!/bin/sh\necho "own hook ran"\n')
        own.chmod(0o755)
    for turn in order.split(", "):
        git.run(*(["pfmt", "hook"] if turn == "ours" else ["pre-commit"]), "install")
    git.stage("m.pkl", models["unsafe"])
    assert git("commit", "-m", "x", code=1).count("m.pkl: refused") == 1
    git("rm", "-f", "m.pkl")
    runs = int(order.startswith("ours"))
    assert git("commit", "--allow-empty", "-m", "x").count("own hook ran") == runs
    git.run("pfmt", "hook", "uninstall")
    git.stage("m.pkl", models["unsafe"])
    assert git("commit", "-m", "x").count("own hook ran") == runs


@pytest.mark.parametrize("has_conflict", [False, True])
def test_merging_main_after_it_gained_a_signer_and_a_model(models, has_conflict):
    git = start(models)
    git.remote.run("pfmt", "hook", "install")
    git("switch", "-c", "topic")
    git.commit("notes", "topic")
    git("push", "origin", "topic")
    git("switch", "main")
    signers = models["policy"]["signers"] + models["stranger"]["signers"]
    for name, source in (
        (POLICY, models["policy"] | {"signers": signers}),
        ("new.pdm", models["untrusted"]),
    ):
        git.commit(name, source)
        git("push", "origin", "main")
    git.commit("notes" if has_conflict else "other", "main")
    git("switch", "topic")
    git("merge", "--no-edit", "main", code=int(has_conflict))
    if has_conflict:
        git.stage("notes", models["unsafe"])
        assert "notes: refused" in git("commit", "--no-edit", code=1)
        git.stage("notes", "both")
        git("commit", "--no-edit")
    git("push", "origin", "topic")


def test_a_first_push_and_a_push_after_the_remote_moved(models, monkeypatch):
    git = start(models)
    monkeypatch.setenv("PFMT_HOME", "nowhere")
    for code, source in (1, models["untrusted"]), (0, models["good"]):
        mirror = new_repository(f"mirror-{code}", "--bare")
        mirror.run("pfmt", "hook", "install")
        git("reset", "--hard", "origin/main")
        git.commit("m.pdm", source)
        git("push", mirror.path, "main", code=code)
        git("push", "--no-verify", mirror.path, "main", code=code)

    other = git.remote.clone("other")
    other.commit("notes", "text")
    other("push", "origin", "main")
    output = git("push", "origin", "main", code=1)
    assert "fetch first" in output and "pfmt: error" not in output
    git.commit("m.pkl", models["unsafe"])
    assert "m.pkl: refused" in git("push", "--force", "origin", "main", code=1)
    git("push", "--force", "origin", "HEAD~:main")


def test_a_server_can_leave_git_lfs_to_ci(models):
    git = start(models, uses_lfs=True)
    git.run("pfmt", "hook", "uninstall")
    git("config", "lfs.url", new_repository("store", "--bare").path.as_uri())
    git.remote.run("pfmt", "hook", "install")
    git.stage(".gitattributes", "*.pdm filter=lfs -text\n*.png filter=lfs -text\n")
    git.stage("card.png", ROOT / "fixtures/samples/4-coat.png")
    git.commit("m.pdm", models["good"])
    assert "pfmt.skipLfs" in git("push", "origin", "main", code=1)
    git.remote("config", "pfmt.skipLfs", "true")
    assert "2 files in Git LFS were not checked" in git("push", "origin", "main")
    git.commit("m.pkl", models["unsafe"])
    assert "m.pkl: refused" in git("push", "origin", "main", code=1)
