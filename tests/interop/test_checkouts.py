"""A good and a bad change, through the hooks and through CI, in every kind of checkout."""

import os
import shutil
from pathlib import Path

import pytest

from ci_jobs import run_in
from repositories import Repository, isolate_git, make_models, new_repository

NOBODY = 65534


def cloned(*options, then=()):
    def make(origin, path):
        copy = origin.clone(path, *options)
        for words in then:
            copy(*words.split())
        return copy

    return make


def linked(*options):
    def make(origin, path):
        main = origin.clone(f"{path}-main")
        main("worktree", "add", "--detach", *options, f"../{path}")
        main("switch", "--detach")
        return Repository(path)

    return make


def borrowing(origin, path):
    return origin.clone(path, "--reference", origin.clone(f"{path}-lender").path)


def of_another_owner(origin, path):
    copy = origin.clone(path)
    copy.run("chown", "-R", str(NOBODY), ".")
    assert "safe.directory" in copy.run("pfmt", "check", "--staged", code=2)
    Repository(".")("config", "--global", "safe.directory", "*")
    return copy


SPARSE = ["sparse-checkout set --cone --sparse-index models"]
CHECKOUTS = {
    "plain": cloned(),
    "shallow": cloned("--depth=1"),
    "without blobs": cloned("--filter=blob:none", "--sparse", then=["sparse-checkout set models"]),
    "without trees": cloned("--filter=tree:0", "--sparse", then=["sparse-checkout set models"]),
    "as actions/checkout": cloned("--depth=1", "--filter=blob:none", "--sparse", then=SPARSE),
    "sparse index": cloned(then=SPARSE),
    "split index": cloned("-c", "core.splitIndex=true", then=["update-index --split-index"]),
    "many files": cloned("-c", "feature.manyFiles=true"),
    "LFS excluded": cloned(then=["config lfs.fetchexclude *"]),
    "worktree": linked(),
    "alternates": borrowing,
    "another owner": of_another_owner,
}
NEWER_CHECKOUTS = {
    "reftable": cloned("--ref-format=reftable"),
    "relative worktree": linked("--relative-paths"),
}
CASES = [("debian", kind) for kind in CHECKOUTS]
CASES += [("newest", kind) for kind in CHECKOUTS | NEWER_CHECKOUTS]


@pytest.fixture
def models(pfmt, monkeypatch, conda_program, lack, version, kind):
    if kind == "another owner" and os.getuid() != 0:
        lack("only root can give a checkout to another user")
    isolate_git(monkeypatch, pfmt)
    if version == "newest":
        Path("bin").mkdir()
        Path("bin/git").symlink_to(conda_program("git"))
        monkeypatch.setenv("PATH", f"{Path('bin').resolve()}:{os.environ['PATH']}")
    models = make_models(pfmt)
    monkeypatch.setenv("PFMT_HOME", "nowhere")
    monkeypatch.setenv("GIT_LFS_SKIP_SMUDGE", "1")
    return models


def start_server(models, kind):
    seed = new_repository("seed")
    seed.stage(".gitattributes", "*.pdm filter=lfs -text\n")
    seed.stage(".lfsconfig", "[lfs]\nfetchexclude = *\n" * (kind == "LFS excluded"))
    seed.stage("pfmt-policy.json", models["policy"])
    seed.stage("elsewhere/deep/train.py", "pass\n")
    seed.commit("models/m.pdm", models["earlier"])
    seed.commit()
    server = seed.clone("server.git", "--bare", *["--ref-format=reftable"] * (kind == "reftable"))
    shutil.copytree("seed/.git/lfs", "server.git/lfs", dirs_exist_ok=True)
    server("config", "uploadpack.allowFilter", "true")
    server("config", "uploadpack.allowAnySHA1InWant", "true")
    server.run("pfmt", "hook", "install")
    return server


@pytest.mark.parametrize(("version", "kind"), CASES)
def test_a_good_change_passes_and_a_bad_one_is_refused(models, version, kind):
    make, server = (CHECKOUTS | NEWER_CHECKOUTS)[kind], start_server(models, kind)
    git = make(server, "work")
    git.run("pfmt", "hook", "install")
    git("switch", "-c", "topic")
    git.stage("models/m.pdm", models["good"])
    git.stage("models/load.py", "pass\n")
    assert "models/m.pdm: clean" in git("commit", "-m", "good")
    assert "remote: models/m.pdm: clean" in git("push", "origin", "topic")

    git("switch", "-c", "bad")
    git.stage("models/m.pdm", models["downgraded"])
    git.stage("models/notes", models["unsafe"])

    def assert_refused(output):
        assert "[downgrade]" in output and "[dangerous-import]" in output, output
        assert "not-checked" not in output

    assert_refused(git("commit", "-m", "bad", code=1))
    git.commit()
    assert_refused(git("push", "origin", "bad", code=1))
    git("lfs", "push", "origin", "bad")
    assert_refused(git("push", "--no-verify", "origin", "bad", code=1))
    server.run("pfmt", "hook", "uninstall")
    git("push", "--no-verify", "origin", "bad")

    def distrust_other_owners():
        Repository(".")("config", "--global", "--unset", "safe.directory", code=None)

    distrust_other_owners()
    for branch, service, code in ("topic", "gitlab", 0), ("bad", "github", 1):
        server("symbolic-ref", "HEAD", f"refs/heads/{branch}")
        job = make(server, f"job-{branch}")
        distrust_other_owners()
        log = run_in(job, service, "check", code, {"target": "main"}).log
        if code:
            assert_refused(log)
        else:
            assert "models/m.pdm: clean" in log
