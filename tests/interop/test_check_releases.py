"""Approvals, release numbers and expiry in `check`, the hooks and the CI files."""

import json
import re
import shutil
import time
import zipfile
from pathlib import Path

import pytest

from ci_jobs import SERVICES, run_job, write_samples
from conftest import ROOT
from repositories import UNSAFE_PICKLE, isolate_git, new_repository

POLICY = "pfmt-policy.json"
SIDECAR = "m.pdm.intoto.jsonl"
UNAPPROVED = {"m.pdm": "unapproved"}


class Team:
    """A signer, the approvers "a" and "b", and a repository whose policy needs one of those."""

    def __init__(self, pfmt):
        self.pfmt = pfmt
        self.keys = {}
        for name in "a", "b":
            pfmt("key", "new", name)
            self.keys[name] = pfmt("key", "export", name)["signers"][0]["public_key"]
        self.signers = pfmt("key", "export", "default")
        self.git = new_repository("work")
        self.git.commit(POLICY, self.policy())

    def policy(self, keys="ab", threshold=1, **more):
        rule = {"type": "approval", "keys": [self.keys[key] for key in keys]}
        return self.signers | {"approvals": [rule | {"threshold": threshold}]} | more

    def pack(self, *options, path="m.pdm"):
        source = ROOT / "fixtures/labels.txt"
        self.pfmt("pack", source, "--name", "m", "--force", "-o", f"work/{path}", *options)
        self.git("add", path)

    def attest(self, key="a", *options, path="m.pdm"):
        self.pfmt("attest", f"work/{path}", "--key", key, *options)
        self.git("add", f"{path}.intoto.jsonl")

    def follow_hint(self):
        (file,) = self.git.report["files"]
        (hint,) = (each["hint"] for each in file["findings"] if each["rule"] == "unapproved")
        self.git.run("sh", "-c", re.search("`(.*?)`", hint)[1].replace("NAME", "a"))
        return hint


@pytest.fixture
def team(pfmt, monkeypatch):
    isolate_git(monkeypatch, pfmt)
    return Team(pfmt)


def test_only_committed_attestations_count_and_the_hints_lead_there(team):
    git = team.git
    git.stage(".gitignore", "*.jsonl\n")
    team.pack()
    for cause in "an approver runs", "only in the work tree":
        assert git.check("--staged", code=1) == UNAPPROVED
        assert cause in team.follow_hint()
    assert git.check("--staged")["m.pdm"] == ""
    git.commit()

    odd = "-it's $(x).pdm"
    git("mv", "--", "m.pdm", odd)
    git.check("--staged", code=1)
    assert "moved without" in team.follow_hint()
    assert git.check("--staged")[odd] == ""
    git("reset", "--hard")

    git("rm", SIDECAR)
    assert git.check("--staged", code=1) == UNAPPROVED
    git.commit()
    assert git.check("HEAD~..HEAD", code=1) == UNAPPROVED


def test_attestations_break_no_rule_and_hide_no_model(team):
    git = team.git
    rules = {"signed": ["m*"], "formats": ["pdm"], "max_mib_outside_lfs": 1}
    git.commit(POLICY, team.policy(repository=rules))
    team.pack()
    team.attest("a")
    team.attest("b")
    lines = (git.path / SIDECAR).read_bytes()
    for content, code in [
        (lines, 0),
        (b"\xef\xbb\xbf" + lines.replace(b"\n", b"\r\n").rstrip(), 0),
        (b"", 1),
    ]:
        (git.path / SIDECAR).write_bytes(content)
        git("add", SIDECAR)
        assert not git.check("--staged", code=code).get(SIDECAR)
    (git.path / SIDECAR).write_bytes(UNSAFE_PICKLE)
    git("add", SIDECAR)
    assert "dangerous-import" in git.check("--staged", code=1)[SIDECAR]

    git.commit(POLICY, team.policy(repository={"ignore": ["*.jsonl"]}))
    git("rm", SIDECAR)
    assert git.check("--staged", code=1) == UNAPPROVED


def test_a_model_in_an_archive_has_its_attestations_in_that_archive(team):
    git = team.git
    team.pack()
    team.attest()
    git.commit()
    for names, code in (["m.pdm"], 1), (["m.pdm", SIDECAR], 0):
        with zipfile.ZipFile(git.path / "all.zip", "w") as archive:
            for name in names:
                archive.write(git.path / name, name)
        git("add", "all.zip")
        assert git.check("--staged", code=code) == {"all.zip": "unapproved" if code else ""}
        git.run("pfmt", "audit", "all.zip", "--policy", POLICY, code=code)


def test_attestations_are_found_in_every_kind_of_clone(team, monkeypatch):
    git = team.git
    git("config", "uploadpack.allowFilter", "true")
    git.commit(".gitattributes", "large/* filter=lfs -text\n")
    (git.path / "large").mkdir()
    (git.path / "small").mkdir()
    paths = ["large/m.pdm", "small/m.pdm"]
    for path in paths:
        team.pack(path=path)
        team.attest(path=path)
    git.commit()
    for name, options in ("bare", ["--bare"]), ("sparse", ["--sparse", "--filter=blob:none"]):
        clone = git.clone(name, *options)
        found = clone.check("HEAD~..HEAD")
        assert [found[path] for path in paths] == ["", ""]
    digest = re.search(r"sha256:(\w+)", git("show", f"HEAD:large/{SIDECAR}"))[1]
    next(clone.path.glob(f".git/lfs/objects/*/*/{digest}")).unlink()
    monkeypatch.setenv("GIT_NO_LAZY_FETCH", "1")
    assert clone.check("HEAD~..HEAD", code=4)["large/m.pdm"] == "lfs-pointer"


def test_a_model_waits_on_a_review_branch_and_merges_once_it_is_approved(team):
    git = team.git
    git.commit(POLICY, team.policy(threshold=2))
    server = git.clone("server", "--bare")
    git("remote", "add", "origin", str(server.path))
    git("fetch")
    for each in git, server:
        each.run("pfmt", "hook", "install")
    team.pack("--release", 1)
    assert "on the branch review/NAME" in git("commit", "-m", "x", code=1)
    git("switch", "-c", "review/m")
    git.check("--staged", code=1)
    git("commit", "-m", "a draft")
    team.pack("--release", 2)
    for log in git("commit", "-m", "x"), git("push", "origin", "HEAD"):
        assert "warning [unapproved]" in log
        assert "clean" not in log
    assert git.check("main..HEAD", code=1) == UNAPPROVED
    assert "error [unapproved]" in git("push", "origin", "HEAD:main", code=1)
    for ref in "heads/main", "heads/stable", "tags/review/m":
        log = git("push", "--no-verify", "origin", f"HEAD:refs/{ref}", code=1)
        assert "error [unapproved]" in log
    team.pack("--release", 3, "--key", "a")
    assert "[untrusted]" in git("commit", "-m", "x", code=1)
    git("reset", "--hard")

    for key in "ab":
        git("switch", "-c", f"review/{key}", "review/m")
        team.attest(key)
        git("commit", "-m", "approve")
    git("merge", "review/a")
    assert git.check("main..HEAD")["m.pdm"] == ""
    git("push", "origin", "HEAD:main")


def test_the_policy_names_review_branches_but_never_the_default_one(team):
    git = team.git
    git.commit(POLICY, team.policy(repository={"review_branches": ["*"]}))
    git.run("pfmt", "hook", "install")
    team.pack()
    git("commit", "-m", "x", code=1)
    git("switch", "-c", "topic")
    git("commit", "-m", "x")
    git.commit(POLICY, team.policy(repository={"review_branches": []}))
    git("switch", "-c", "review/m")
    team.pack("--release", 1)
    assert "review/" not in git("commit", "-m", "x", code=1)


def test_a_merge_does_not_bring_back_a_removed_approval(team):
    git = team.git
    team.pack()
    team.attest("a")
    git.commit()
    git.run("pfmt", "hook", "install")
    git("switch", "-c", "topic")
    team.attest("b")
    git.commit()
    git("switch", "main")
    git.commit(SIDECAR, "")
    assert "CONFLICT" in git("merge", "topic", code=1)
    git.run("pfmt", "hook", "uninstall")
    assert (git.path / ".git/info/attributes").read_text() == ""


def test_a_release_does_not_go_down(team):
    git = team.git
    team.signers["signers"] += team.pfmt("key", "export", "b")["signers"]
    git.commit(POLICY, team.signers)
    team.pack("--release", 5)
    team.pack("--release", 2, path="stable.pdm")
    git.commit()
    for options in [], ["--release", 4], ["--release", 4, "--key", "b"]:
        team.pack(*options)
        assert git.check("--staged", code=1) == {"m.pdm": "downgrade"}
    git("mv", "m.pdm", "n.pdm")
    assert git.check("--staged", code=1) == {"n.pdm": "downgrade"}
    git.run("pfmt", "rekey", "n.pdm", "-o", "../new.pdm", "--key", "b", "--release", "6")
    git.stage("n.pdm", Path("new.pdm"))
    team.pack("--release", 3, path="stable.pdm")
    assert git.check("--staged") == {"n.pdm": "", "stable.pdm": ""}
    git("rm", "-f", "n.pdm")
    assert git.check("--staged", "--all") == {"stable.pdm": ""}


def test_a_policy_is_weakened_only_by_a_merge_and_tightened_at_once(team):
    git = team.git
    team.pack("--release", 3)
    team.attest("a")
    git.commit()
    for policy, rule in [
        (team.policy(threshold=2), "unapproved"),
        (team.policy(keys="b"), "unapproved"),
        (team.policy(min_releases={"m": 4}), "stale"),
    ]:
        git.stage(POLICY, policy)
        assert git.check("--staged", code=1)["m.pdm"] == rule

    other = team.policy(keys="b")["approvals"][0] | {"type": "scores", "models": ["other"]}
    strict = team.policy(threshold=2, min_releases={"m": 4})
    git.commit(POLICY, strict | {"approvals": [*strict["approvals"], other]})
    team.keys["c"] = team.signers["signers"][0]["public_key"]
    git.stage(POLICY, team.policy(keys="abc"))
    team.pack("--release", 4)
    team.attest("a")
    assert git.check("--staged", code=1)["m.pdm"] == "unapproved"
    said = json.dumps(git.report)
    for words in "adds the approver", "from 2 to 1", "drops a rule", "from 4 to 0":
        assert words in said


def test_what_has_expired_blocks_only_its_own_change(team):
    git = team.git
    start = git.commit()
    team.pack(path="n.pdm")
    team.attest("a", "--expires", "1s", path="n.pdm")
    team.pack("--expires", "1s")
    time.sleep(1.05)
    assert git.check("--staged", code=1).items() >= {("m.pdm", "expired"), ("n.pdm", "unapproved")}
    git.commit()
    git.stage(POLICY, team.policy(revoked_artifacts=["pdm:" + "0" * 64]))
    assert git.check("--staged")["m.pdm"] == "expired"
    verdicts = {file["file"]: file["verdict"] for file in git.report["files"]}
    assert verdicts["m.pdm"] == verdicts["n.pdm"] == "skipped"
    git("rm", "m.pdm", "n.pdm")
    git.commit()
    git.check(f"{start}..HEAD")


def test_the_hook_numbers_what_it_hardens(team):
    git = team.git
    entry = {"source": "w.safetensors", "output": "m.pdm", "no_kcr": True, "labels": {"a": "b c"}}
    git.commit(POLICY, team.policy(min_releases={"w": 7}, repository={"harden": [entry]}))
    git.run("pfmt", "hook", "install", "--harden")
    git.stage("w.safetensors", ROOT / "fixtures/fashion-resnet8.safetensors")
    assert "[unapproved]" in git("commit", "-m", "x", code=1)
    team.attest()
    git("commit", "-m", "x")

    git.commit(POLICY, team.policy(repository={"harden": [entry | {"expires": "7d"}]}))
    git("switch", "-c", "review/w")
    git.stage("w.safetensors", ROOT / "fixtures/fashion-vgg7.safetensors")
    git("commit", "-m", "x")
    shown = git("diff", "HEAD~", "HEAD", "m.pdm")
    assert re.search(r"\n-release 7\n(.*\n)*\+release 8\n\+expires 2\S+Z\n label a=b c\n", shown)


@pytest.mark.parametrize("service", SERVICES)
def test_ci_packs_a_release_and_another_key_approves_it(team, registry, service):
    git, pfmt = team.git, team.pfmt
    git.commit("source/w.safetensors", ROOT / "fixtures/fashion-resnet8.safetensors")
    git.commit(POLICY, team.policy(min_releases={"m": 7}))
    event = {"tag": "v7"}
    labels = {"note": "$(touch x) * 'two  words'", "--force": "\\n"}
    inputs = {"source": "source", "method": "pack", "pack_options": "--name m", "expires": "7d"}
    inputs |= {"labels": "".join(f"{key}={value}\r\n\n" for key, value in labels.items())}
    inputs |= {"secret_key": Path("home/keys/default.json").read_text()}
    place = {"registry": f"{registry}/m", "push_options": "--plain-http"}
    place |= {"attest_options": "--plain-http"}
    assert "at least 7" in run_job(git, service, "release", 1, event, **inputs, release="6").log
    run_job(git, service, "release", 0, event, **inputs, **place, release="7")

    verify = "verify", f"{registry}/m:v7", "--plain-http", "--policy", git.path / POLICY
    assert pfmt(*verify, code=1)["files"][0]["error"]["class"] == "unapproved"
    key = Path("home/keys/a.json").read_text()
    job = run_job(git, service, "approve", 0, event, **place, approver_key=key)
    assert json.loads(key)["store"]["signing_seed"] not in job.log
    model = pfmt(*verify)["files"][0]["model"]
    assert (model["release"], model["labels"]) == (7, labels)
    assert model["expires"]


def test_ci_evaluates_an_approved_model_and_a_new_one(team):
    git = team.git
    shutil.copytree(ROOT / "fixtures/fashion-vit", git.path / "vit")
    git("add", "vit")
    git.commit()
    gate = {"model": "m.pdm", "eval_data": write_samples(), "min_accuracy": "0.5"}
    key = Path("home/keys/default.json").read_text()
    job = run_job(git, "github", "release", 0, {"tag": "v1"}, **gate, source="vit", secret_key=key)
    assert "of 5)" in job.log
    git("switch", "-c", "topic")
    git.commit("m.pdm", job.path / "m.pdm")
    assert "[unapproved]" in run_job(git, "github", "check", 1, {"target": "main"}, **gate).log
    team.attest()
    git.commit()
    assert "of 5)" in run_job(git, "github", "check", 0, {"target": "main"}, **gate).log
