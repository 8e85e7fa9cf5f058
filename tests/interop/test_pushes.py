"""Every way in which a push can carry a file past a hook that sees only a part of it."""

import os
import sys
from pathlib import Path

import pytest
import yaml

from conftest import ROOT
from repositories import UNSAFE_PICKLE, isolate_git, new_repository

UNSAFE = Path("unsafe")


@pytest.fixture
def git(pfmt, monkeypatch):
    """A repository with a policy and no hooks, whose remote is still empty."""
    isolate_git(monkeypatch, pfmt)
    monkeypatch.setenv("PRE_COMMIT_HOME", str(Path("cache").resolve()))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    UNSAFE.write_bytes(UNSAFE_PICKLE)
    git = new_repository("work")
    git.remote = new_repository("remote.git", "--bare")
    git("remote", "add", "origin", git.remote.path)
    git.commit("pfmt-policy.json", pfmt("key", "export"))
    return git


def use_framework(git):
    hooks = yaml.safe_load((ROOT / ".pre-commit-hooks.yaml").read_text())
    git.commit(".pre-commit-config.yaml", {"repos": [{"repo": "local", "hooks": hooks}]})
    git.run("pre-commit", "install", "-t", "pre-push")


def use_manager_without_input(git):
    git.put(".git/hooks/pre-push", '#!/bin/sh\npfmt hook run pre-push "$@" </dev/null\n')
    (git.path / ".git/hooks/pre-push").chmod(0o755)


def use_own_hooks(git):
    git.run("pfmt", "hook", "install")


def use_server(git):
    git.remote.run("pfmt", "hook", "install")


def assert_stopped(git, *words):
    before = git.remote("for-each-ref")
    output = git(*words, code=1)
    assert "[dangerous-import]" in output, words
    assert git.remote("for-each-ref") == before
    return output


@pytest.mark.parametrize("use", [use_own_hooks, use_server, use_framework])
def test_a_first_push_is_judged_by_all_its_commits(git, use):
    git.stage("m.pkl", UNSAFE)
    git("commit", "--amend", "-m", "the root")
    git("rm", "m.pkl")
    git.commit()
    use(git)
    git("tag", "v1")
    assert assert_stopped(git, "push", "origin", "main", "v1").count("m.pkl: refused") == 1
    assert git.check(f"{'0' * 40}..HEAD", code=1)["m.pkl"] == "dangerous-import"

    git("switch", "--orphan", "fresh")
    git("checkout", "main", "--", ".")
    git.commit()
    git("push", "origin", "fresh")


def test_a_first_push_to_a_remote_that_has_moved_is_judged(git):
    git.commit("m.pkl", UNSAFE)
    git("push", "origin", "main", "main:merged")
    use_own_hooks(git)
    git.remote("branch", "-D", "merged")
    git("push", "origin", "main:merged")
    git.remote = new_repository("empty.git", "--bare")
    git("remote", "set-url", "origin", git.remote.path)
    assert_stopped(git, "push", "origin", "main")


@pytest.mark.parametrize("use", [use_framework, use_manager_without_input])
def test_every_ref_of_a_push_is_checked_and_no_other(git, use):
    use(git)
    git("push", "origin", "main")
    git("switch", "-c", "b")
    bad = git.commit("m.pkl", UNSAFE)
    git("tag", "-am", "x", "v1")
    git("push", "--no-verify", "origin", "main:b")
    git("switch", "-c", "a", "main")
    git.commit("notes", "text")
    git("tag", "a1")
    git("push", "--no-verify", "origin", "main:a")
    for words in (
        "push origin a b",
        "-C . push -f --receive-pack git-receive-pack -- origin a +b:other",
        "push origin a tag v1",
        "push --al origin",
        "push --tags origin",
        "push --mirror origin",
        "push origin refs/heads/*:refs/heads/copy/*",
        "push origin :",
        "-c push.default=matching push origin",
        "-c remote.origin.push=a -c remote.origin.push=b push origin",
        "-c remote.origin.mirror=true push origin",
        "-c alias.up=push up origin a b",
    ):
        assert_stopped(git, *words.split())
    git("-c", "alias.up=push", "up", "origin", "a", "a1", "main")
    git("push", "origin", "--delete", "b")

    git("branch", "-D", "b")
    git("tag", "-d", "v1")
    git.commit("notes", "more")
    assert_stopped(git, "push", "origin", "a", f"{bad}:refs/heads/nameless")
    git("push", "--mirror", "origin")


def test_a_push_whose_command_cannot_be_read_may_send_any_ref(git):
    git("push", "origin", "main")
    git("switch", "-c", "b")
    git.commit("m.pkl", UNSAFE)
    told = {"REMOTE_NAME": "origin", "REMOTE_BRANCH": "refs/heads/main", "LOCAL_BRANCH": "main"}
    variables = os.environ | {f"PRE_COMMIT_{name}": value for name, value in told.items()}
    words = "-c", "alias.other=!pfmt hook run pre-push", "other"
    assert "m.pkl: refused" in git(*words, code=1, env=variables)


@pytest.mark.parametrize("uses", [[use_server], [use_own_hooks, use_framework]])
def test_a_tag_of_a_file_or_a_folder_is_checked(git, uses):
    git("push", "origin", "main")
    for use in uses:
        use(git)
    git.stage("folder/m.pkl", UNSAFE)
    git("tag", "folder", git("write-tree").strip())
    git("tag", "file", ":folder/m.pkl")
    git("tag", "-am", "x", "annotated", ":folder/m.pkl")
    for tag in "folder", "file", "annotated":
        assert_stopped(git, "push", "origin", tag)
    git("tag", "policy", "HEAD:pfmt-policy.json")
    git("tag", "tree", "HEAD^{tree}")
    git("push", "origin", "policy", "tree")
