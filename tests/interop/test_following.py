"""Publishing and following a policy, and each attack that TUF's specification lists."""

import contextlib
import errno
import json
import os
import shutil
import subprocess
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import pytest

from conftest import binding
from web import Web

HIGHEST = 2**53 - 1


class Team:
    """The test's own keyring publishes and signs m.pdm. The follower's is in "server"."""

    def __init__(self, pfmt, monkeypatch):
        self.pfmt, self.monkeypatch, self.place = pfmt, monkeypatch, "p.pdm"
        for name in "root", "heir", "ann", "bo":
            binding.key_new(name)
        self.exports = {
            name: json.loads(binding.key_export(name))
            for name in ("default", "root", "heir", "ann", "bo")
        }
        for name, export in self.exports.items():
            Path(f"{name}.json").write_text(json.dumps(export))
        Path("m").write_text("weights")
        self.model = pfmt("pack", "m", "-o", "m.pdm")["model"]["id"]

    def write(self, path, signer="default", **members):
        Path(path).write_text(json.dumps(self.exports[signer] | members))
        return path

    def approvals(self, *names):
        keys = [self.exports[name]["signers"][0]["public_key"] for name in names]
        return [{"type": "approval", "keys": keys, "threshold": len(keys)}]

    def publish(self, *options, key="root", expires="1h", code=0, **members):
        words = self.write("policy.json", **members), self.place, "--key", key, *options
        result = self.pfmt("policy", "publish", *words, "--expires", expires, code=code)
        return result["error"] if code else result["policy"]

    def withdraw(self, *options, **settings):
        return self.publish(*options, revoked_artifacts=[self.model], **settings)

    def attest(self, *names, root="root.json"):
        for name in names:
            self.pfmt("attest", self.place, "--key", name, "--policy", root, "--plain-http")

    @contextlib.contextmanager
    def at(self, home="server"):
        with self.monkeypatch.context() as patch:
            patch.setenv("PFMT_HOME", str(Path(home).absolute()))
            yield self.pfmt

    def follow(self, *options, root="root.json", age="0s", home="server", code=0):
        with self.at(home) as pfmt:
            words = self.place, "--root", root, "--max-age", age, *options
            return pfmt("policy", "follow", *words, code=code)

    def held(self, home="server", code=0):
        with self.at(home) as pfmt:
            return pfmt("policy", "show", code=code)["policy"]

    def verdict(self, home="server"):
        with self.at(home) as pfmt:
            entry = pfmt("verify", "m.pdm", code=(0, 1))["files"][0]
        return entry["error"]["class"] if "error" in entry else entry["verdict"]

    def assert_holds(self, release, failure, home="server"):
        held = self.held(home)
        assert held["release"] == release
        assert failure in held["failure"] if failure else held["failure"] is None


@pytest.fixture
def team(pfmt, stranger, monkeypatch):
    return Team(pfmt, monkeypatch)


@pytest.fixture
def following(team):
    """Release 1, which is kept as first.pdm, allows the model. Release 2 holds, and does not."""
    team.publish()
    shutil.copy("p.pdm", "first.pdm")
    team.follow()
    team.withdraw()
    assert team.verdict() == "revoked"
    return team


@pytest.fixture
def web(team):
    """Serves p.pdm, and counts the requests."""

    def serve(exchange):
        server.count += 1
        exchange.send_file(Path("p.pdm").read_bytes())

    with Web(serve).running() as server:
        server.count, server.serve = 0, serve
        yield server


def follow_on_web(team, web, age):
    with team.at() as pfmt:
        words = f"http://{web.host}/p.pdm?token=secret", "--plain-http", "--max-age", age
        assert "secret" not in str(pfmt("policy", "follow", *words, "--root", "root.json"))


def sleep_past(moment):
    time.sleep(max(0, moment.timestamp() - time.time()) + 0.02)


def test_which_policy_holds(team, pfmt, monkeypatch):
    assert pfmt("policy", "show")["policy"]["source"] == "keyring"
    team.publish(signer="ann")
    team.follow(home="home")
    assert team.verdict("home") == "untrusted"
    assert "followed policy" in pfmt("key", "list")["warnings"][0]
    assert "followed policy" in pfmt("key", "trust", "bo.json")["warnings"][-1]
    pfmt("pack", "m", "-o", "again.pdm")

    monkeypatch.setenv("PFMT_POLICY", "default.json")
    assert team.verdict("home") == "intact"
    assert binding.verify("m.pdm").intact and binding.policy_show().source == "variable"
    pfmt("verify", "m.pdm", "--policy", "ann.json", code=1)
    monkeypatch.setenv("PFMT_POLICY", "missing.json")
    assert "PFMT_POLICY" in pfmt("verify", "m.pdm", code=2)["error"]["message"]
    monkeypatch.setenv("PFMT_POLICY", "")
    assert team.verdict("home") == "untrusted"

    team.publish()
    assert team.verdict("home") == "intact"
    pfmt("key", "revoke", "--artifact", team.model)
    assert team.verdict("home") == "revoked"
    assert [pfmt("policy", "unfollow")["was_following"] for _ in range(2)] == [True, False]
    assert binding.policy_show().source == "keyring"


def test_check_uses_the_followed_policy_where_a_repository_has_none(following):
    subprocess.run("git init -q . && git add m.pdm", shell=True, check=True)
    following.pfmt("check", "--staged")
    with following.at() as pfmt:
        assert "revoked" in str(pfmt("check", "--staged", code=1))


def test_a_bad_policy_is_not_published(team, pfmt):
    twice = team.approvals("ann", "ann")
    own_id = pfmt("key", "list", "default")["keys"][0]["id"]
    for cause, members in {
        "is not known": {"revoked": []},
        "no-such-rule": {"audit": {"rules": {"no-such-rule": "note"}}},
        "can never be met": {"approvals": twice},
        "lists no signer": {"revoked_signers": [own_id]},
        "larger than": {"models": ["x" * 2**20]},
    }.items():
        assert cause in team.publish(code=2, **members)["message"]
    for cause, words in {
        "secret key": ["home/keys/root.json", "p.pdm", "--expires", "1h"],
        "must expire": ["default.json", "p.pdm"],
        "not a published policy": ["default.json", "root.json", "--expires", "1h"],
        "it is a model": ["default.json", "m.pdm", "--expires", "1h"],
    }.items():
        assert cause in pfmt("policy", "publish", *words, code=2)["error"]["message"]
    assert not Path("p.pdm").exists()
    Path("p.pdm").touch()
    assert [team.publish()["release"], team.publish("--force", signers=[])["release"]] == [1, 2]


def test_a_publisher_is_kept_from_cutting_off_its_followers(following):
    team, before = following, Path("p.pdm").read_bytes()
    assert 'your key "root"' in team.publish(key="default", code=2)["message"]
    assert "would refuse" in team.publish("--root", "root.json", key="ann", code=2)["message"]
    assert "with the name" in team.publish("--name", "other", code=2)["message"]
    assert "release 2" in team.publish("--release", 2, code=2)["message"]
    assert Path("p.pdm").read_bytes() == before and str(Path.cwd()) not in team.held()["name"]

    shutil.copy("first.pdm", "p.pdm")
    assert team.publish()["release"] == 3
    Path("p.pdm").unlink()
    assert team.publish()["release"] == 4
    shutil.rmtree("home/published")
    assert team.publish()["release"] == 5
    team.assert_holds(5, None)


def test_rollback(following):
    team = following
    shutil.copy("first.pdm", "p.pdm")
    team.assert_holds(2, "older than release 2")
    team.pfmt("key", "rotate", "root")
    Path("new-export.json").write_text(binding.key_export("root", expect_name=team.held()["name"]))
    for root in "root.json", "new-export.json":
        assert team.follow(root=root, code=1)["error"]["class"] == "stale"
    team.publish("--release", 2, "--force")
    team.assert_holds(2, "the same release")
    assert team.verdict() == "revoked"
    team.follow("--force")
    assert team.verdict() == "intact"


def test_arbitrary_policy_and_wrong_file(following, pfmt):
    team = following
    name = team.held()["name"]
    team.place = "other.pdm"
    team.publish("--release", 9)
    shutil.move("other.pdm", "p.pdm")
    team.assert_holds(2, f'and not "{name}"')
    team.place = "forged.pdm"
    team.publish("--release", 9, "--name", name, key="ann")
    shutil.move("forged.pdm", "p.pdm")
    team.assert_holds(2, "the root does not list")

    stamp = "--name", name, "--release", 9, "--expires", "1h"
    pfmt("pack", "policy.json", "-o", "p.pdm", "--key", "root", *stamp)
    team.assert_holds(2, "it is a model")
    with team.at():
        assert pfmt("verify", "p.pdm", code=1)["files"][0]["error"]["class"] == "untrusted"
    team.place = "p.pdm"
    team.follow(home="new", code=1)
    assert team.held("new")["source"] == "keyring" and team.verdict() == "revoked"


def test_fast_forward_and_the_way_back(following):
    team = following
    team.publish("--release", HIGHEST)
    shutil.copy("p.pdm", "thief.pdm")
    team.assert_holds(HIGHEST, None)
    assert "--next-root" in team.withdraw(code=2)["hint"]
    team.withdraw("--next-root", "heir.json")
    team.assert_holds(1, None)
    assert "handed over" in team.publish(code=2)["message"]
    team.withdraw(key="heir")
    team.assert_holds(2, None)

    shutil.copy("thief.pdm", "p.pdm")
    team.assert_holds(2, "before handover 1")
    assert team.follow(code=1)["error"]["class"] == "stale" and team.verdict() == "revoked"


def test_a_stolen_key_under_a_threshold_and_mix_and_match(team):
    team.write("strict.json", "root", approvals=team.approvals("ann", "bo"))
    team.withdraw()
    assert team.follow(root="strict.json", code=1)["error"]["class"] == "unapproved"
    team.attest("ann", "bo")
    team.follow(root="strict.json")
    assert "approvals stay" in team.follow()["warnings"][0]

    # The first policy's approvals still lie beside this one.
    team.publish("--next-root", "heir.json")
    team.assert_holds(1, "it has that from 0")
    team.attest("ann", "ann")
    team.assert_holds(1, "it has that from 1")
    assert (
        "lacks the old root's"
        in team.publish("--root", "strict.json", key="heir", code=2)["message"]
    )
    team.publish(key="heir")
    team.assert_holds(1, "handover 1")
    assert team.verdict() == "revoked"


def test_handovers_in_a_registry_reach_a_follower_that_was_away(team, registry):
    team.place = f"{registry}/policy:prod"
    team.write("strict.json", "root", approvals=team.approvals("ann"))
    team.write("next.json", "heir", approvals=team.approvals("bo"))
    team.publish("--plain-http")
    team.attest("ann")
    shutil.copytree("home/keys", "approver/keys")
    for home in "server", "approver":
        team.follow("--plain-http", root="strict.json", home=home)

    def approve(name):
        with team.at("approver") as pfmt:
            pfmt("attest", team.place, "--key", name, "--plain-http")
        assert team.held("approver")["failure"] is None

    team.publish("--plain-http", "--next-root", "next.json")
    approve("ann")
    shutil.rmtree("home/published")
    team.publish("--plain-http", "--next-root", "ann.json", key="heir")
    team.assert_holds(1, "it has that from 0")
    approve("bo")
    team.withdraw("--plain-http", key="ann")
    assert team.verdict() == "revoked" and team.held()["handovers"] == 2
    for root in "strict", "next", "ann":
        assert team.follow("--plain-http", root=f"{root}.json", home=root)["policy"]["release"] == 4


def test_a_layout_is_found_from_any_folder(team, monkeypatch):
    team.place = "oci:store:prod"
    team.publish()
    team.follow()
    team.withdraw()
    home = Path("server").absolute()
    monkeypatch.chdir("home")
    team.assert_holds(2, None, home)


def test_freeze_and_what_else_expires(team, web, pfmt):
    team.write("strict.json", "root", approvals=team.approvals("ann"))
    team.place = "approved.pdm"
    team.publish()
    pfmt("attest", team.place, "--key", "ann", "--expires", "3s")
    team.follow(root="strict.json", home="strict", age="1h")
    published = binding.policy_publish("default.json", "p.pdm", key="root", expires=3)
    follow_on_web(team, web, "1h")
    assert team.verdict() == "intact" and web.count == 1

    sleep_past(published.expires)
    assert [team.verdict(), team.verdict(), team.verdict("strict")] == ["expired"] * 3
    assert web.count == 3 and team.held(code=1)["expired"]
    with team.at(), pytest.warns(binding.NoticeWarning), pytest.raises(binding.ExpiredError):
        binding.verify("m.pdm")
    binding.policy_publish("default.json", "p.pdm", key="root", expires="1h")
    assert team.verdict() == "intact"


def test_endless_data_and_slow_retrieval(team, web, monkeypatch):
    team.withdraw()
    follow_on_web(team, web, "0s")
    content = Path("p.pdm").read_bytes()
    web.script = lambda exchange: (exchange.begin(200, {}), exchange.flood(content))
    team.assert_holds(1, "larger than 8 MiB")
    assert web.flooded < 64 << 20

    monkeypatch.setenv("PFMT_RETRY_SECONDS", "12")
    web.script = lambda exchange: exchange.trickle(exchange.begin_file(content), 200, 0.1)
    team.assert_holds(1, "did not arrive within 1 s")


def test_an_outage_is_told_and_not_waited_for_again(team, web):
    def refuse(exchange):
        web.count += 1
        exchange.answer(503)

    team.publish()
    follow_on_web(team, web, "1s")
    web.script = refuse
    time.sleep(1)
    with team.at():
        for _ in range(3):
            with pytest.warns(binding.NoticeWarning, match="not refreshed.*holds until"):
                assert binding.verify("m.pdm").intact
    assert web.count == 2


def test_a_damaged_record_fails_closed(following, pfmt):
    record, digest = Path("server/following"), following.model[4:].encode()
    whole = record.read_bytes()
    for damaged in b"", whole[:-9], whole.replace(digest, digest[::-1]):
        record.write_bytes(damaged)
        with following.at():
            assert "--force" in pfmt("verify", "m.pdm", code=2)["error"]["hint"]
    following.follow(code=2)
    following.follow("--force")
    assert following.verdict() == "revoked"


def test_kills_and_races_leave_a_good_policy(following, pfmt):
    team, server = following, os.environ | {"PFMT_HOME": "server"}
    command = [pfmt.path, "policy", "show", "--json"]

    def publish(_):
        words = "policy.json", "p.pdm", "--key", "root", "--expires", "1h"
        return pfmt("policy", "publish", *words)["policy"]["release"]

    def watch(killer):
        seen = []
        for step in range(5):
            with subprocess.Popen(command, env=server, stdout=subprocess.DEVNULL) as victim:
                time.sleep(0.002 * (2 * step + killer))
                victim.kill()
            seen.append(
                json.loads(subprocess.check_output(command, env=server))["policy"]["release"]
            )
        return seen

    with ThreadPoolExecutor(5) as pool:
        watched, published = pool.map(watch, range(2)), pool.map(publish, range(6))
        assert sorted(published) == [*range(3, 9)]
        assert all(seen == sorted(seen) for seen in watched)
    team.assert_holds(8, None)


def test_a_process_remembers_what_its_home_cannot_and_so_does_its_child(team):
    team.publish()
    shutil.copy("p.pdm", "first.pdm")
    with team.at():
        held = binding.policy_follow("p.pdm", root="root.json", max_age=timedelta(0))
        assert (held.release, held.rules["signers"]) == (1, team.exports["default"]["signers"])
    # Unlike a folder's mode, this stops the superuser too.
    Path("server/following.lock").unlink()
    Path("server/following.lock").mkdir()
    before = Path("server/following").read_bytes()
    team.withdraw()
    with team.at():
        with (
            pytest.warns(binding.NoticeWarning, match="not stored"),
            pytest.raises(binding.RevokedError),
        ):
            binding.verify("m.pdm")
        shutil.copy("first.pdm", "p.pdm")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if (child := os.fork()) == 0:
                try:
                    os._exit(binding.policy_show().release)
                finally:
                    os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2
        assert Path("server/following").read_bytes() == before


@pytest.mark.parametrize("through", ["command", "python"])
def test_a_mount_refuses_new_opens(team, pfmt, lack, through):
    if not (os.access("/dev/fuse", os.R_OK | os.W_OK) and shutil.which("fusermount3")):
        lack("there is no FUSE here")

    def assert_refused():
        with pytest.raises(OSError) as refusal:
            Path("mount/m").read_text()
        assert refusal.value.errno == errno.EACCES

    team.publish()
    team.follow()
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.simplefilter("ignore")
        with team.at():
            if through == "python":
                stack.enter_context(binding.mount("m.pdm", "mount"))
            else:
                pfmt("mount", "m.pdm", "mount")
                stack.callback(subprocess.run, ["fusermount3", "-uz", "mount"])
        with Path("mount/m").open() as opened:
            team.withdraw()
            assert_refused()
            assert opened.read() == "weights"
        team.publish(approvals=team.approvals("ann"))
        assert_refused()
        pfmt("attest", "m.pdm", "--key", "ann")
        assert Path("mount/m").read_text() == "weights"
