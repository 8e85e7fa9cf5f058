"""Servers and helpers that stall or trickle, under every command and call that takes a reference.

The cases run side by side, each in a process. No assertion reads a clock: a wait is told once in
each PFMT_RETRY_SECONDS, so the notices show how long it was.
"""

import contextlib
import email.utils
import importlib
import json
import logging
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import transformers

from conftest import Program, binding
from repositories import isolate_git, new_repository
from servers import run_relay
from web import Web

PLAIN, MIB = "--plain-http", 1 << 20
HTTP = {"plain_http": True}
LONG_ENOUGH = 60
pytestmark = pytest.mark.filterwarnings("ignore:.*fork")

pfmt_torch = importlib.import_module("pfmt.torch")
pfmt_transformers = importlib.import_module("pfmt.transformers")
MODEL_CLASS = transformers.GPT2Model


def read_mounted(read):
    def run(place):
        with binding.mount(place, "out", **HTTP) as folder:
            read(folder / "model.safetensors")

    return run


def cat(path):
    """Ctrl-C reaches `cat` too, and it must be able to end."""
    with subprocess.Popen(["cat", path], stdout=subprocess.DEVNULL) as reader:
        try:
            if reader.wait() != 0:
                raise OSError("cat failed")
        finally:
            reader.wait()


def opened(place):
    return binding.safe_open(place, **HTTP)


# These read only the two ends of the file.
OPENERS = {
    "inspect": "inspect {}",
    "mount": "mount {} out",
    "py.safe_open": opened,
    "py.mount": read_mounted(Path.stat),
}
READERS = {
    "pull": "pull {} -o out",
    "verify": "verify {}",
    "unpack": "unpack {} -o out",
    "repair": "repair {} -o out",
    "repair-from": "repair ../lost.pdm --from {} -o out",
    "audit": "audit {}",
    "diff": "diff ../m.pdm {}",
    "pack": "pack {} -o out",
    "harden": "harden {} -o out",
    "py.get_tensor": lambda place: opened(place).get_tensor("wte.weight"),
    "py.get_slice": lambda place: opened(place).get_slice("wte.weight")[:],
    "py.read_file": lambda place: opened(place).read_file("model.safetensors"),
    "py.load_file": lambda place: binding.load_file(place, **HTTP),
    "py.torch.load_file": lambda place: pfmt_torch.load_file(place, **HTTP),
    "py.from_pretrained": lambda at: pfmt_transformers.from_pretrained(MODEL_CLASS, at, **HTTP),
    "py.pull": lambda place: binding.pull(place, "out", **HTTP),
    "py.verify": lambda place: binding.verify(place, **HTTP),
    "py.unpack": lambda place: binding.unpack(place, "out", **HTTP),
    "py.repair": lambda place: binding.repair("../lost.pdm", "out", copies=place, **HTTP),
    "py.audit": lambda place: sys.exit(str(binding.audit(place, **HTTP))),
    "py.diff": lambda place: binding.diff("../m.pdm", place, **HTTP),
    "py.pack": lambda place: binding.pack(place, "out", **HTTP),
    "py.harden": lambda place: binding.harden(place, "out", **HTTP),
    "py.mount-read": read_mounted(Path.read_bytes),
    "py.mount-cat": read_mounted(cat),
}
PUSHERS = {
    "push": "push ../m.pdm {} --force",
    "py.push": lambda place: binding.push("../m.pdm", place, force=True, **HTTP),
}
CHECKERS = {
    "check": "check --staged",
    "py.check": lambda _: sys.exit(str(binding.check(staged=True))),
}
LISTERS = {"py.verify_bundle": lambda place: binding.verify_bundle(place, **HTTP)}
CALLS = LISTERS | OPENERS | READERS | PUSHERS | CHECKERS

# What a server does in place of a proper answer.
FAULTS = {
    "silence": lambda request, _: request.stall(),
    "slow-headers": lambda request, _: request.trickle(b"HTTP/1.1 200 OK\r\nX: " + b"x" * 9999),
    "stalled-body": lambda request, file: (
        request.wfile.write(request.begin_file(file)[:20]),
        request.stall(),
    ),
    "slow-body": lambda request, file: request.trickle(request.begin_file(file), 5),
    "short-gains": lambda request, file: request.send_file(file, cut_at=2),
    "short-ranges": lambda request, file: request.wfile.write(
        request.begin_file(file[: request.wanted(len(file)).start + 2], total=len(file))
    ),
    "busy": lambda request, _: request.answer(503),
}


CAUSES = "gave up", "answers 503", "Input/output error", "cat failed", "is not here"


class Case:
    """A process in a folder of its own, as a user would start it."""

    def __init__(self, call, place, seconds, interrupts=False):
        self.call, self.interrupts, self.end, self.process = call, interrupts, None, None
        self.name = f"{call} of {place}{' with Ctrl-C' * interrupts}"
        self.folder = Path(f"case-{random.getrandbits(64)}").absolute()
        self.folder.mkdir()
        (self.folder / "log").touch()
        variables = {"PFMT_RETRY_SECONDS": str(seconds)}
        start = place if call in CHECKERS else self.folder
        if isinstance(line := CALLS[call], str):
            words = [Program.path, *line.format(place).split(), *[PLAIN] * (call not in CHECKERS)]
            with (self.folder / "log").open("a") as log:
                options = {"cwd": start, "env": os.environ | variables, "start_new_session": True}
                self.process = subprocess.Popen(words, stdout=log, stderr=log, **options)
            self.pid = self.process.pid
        elif (pid := os.fork()) != 0:
            self.pid = pid
        else:
            try:
                self.run(place, start, variables)
                os._exit(0)
            except BaseException as error:
                traceback.print_exc()
                if isinstance(error, KeyboardInterrupt):
                    signal.signal(signal.SIGINT, signal.SIG_DFL)
                    signal.raise_signal(signal.SIGINT)
            finally:
                os._exit(2)

    def run(self, place, start, variables):
        os.setsid()
        os.chdir(start)
        os.dup2(os.open(self.folder / "log", os.O_WRONLY | os.O_APPEND), 2)
        sys.stderr = os.fdopen(2, "w", buffering=1)
        logging.root.handlers.clear()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.environ.update(variables)
        CALLS[self.call](place)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def has_ended(self):
        if self.end is None and (state := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.end = os.waitstatus_to_exitcode(state[1])
            if self.process:
                self.process.returncode = self.end
        if self.end is None and self.interrupts is True and "waiting for" in self.log:
            self.interrupts = "pressed"
            os.killpg(self.pid, signal.SIGINT)
        return self.end is not None

    def is_right(self):
        if self.interrupts:
            return self.end == -signal.SIGINT and "gave up" not in self.log
        names_cause = any(cause in self.log for cause in CAUSES)
        return self.end in (2, 4) and self.log.count("waiting for") in (1, 2) and names_cause


def faults_of(cases):
    deadline = time.monotonic() + LONG_ENOUGH
    while not all([case.has_ended() for case in cases]) and time.monotonic() < deadline:  # noqa: C419
        time.sleep(0.05)
    for case in cases:
        if case.end is None:
            os.killpg(case.pid, signal.SIGKILL)
    return [f"{case.name}: {case.end}\n{case.log[:900]}" for case in cases if not case.is_right()]


@pytest.fixture
def stored(pfmt, stranger):
    """The bytes of m.pdm, a model of 3 MiB. lost.pdm is a copy that is beyond repair."""
    config = transformers.GPT2Config(n_layer=0, n_embd=16, n_head=1, n_positions=1)
    config.save_pretrained("source")
    weights = np.random.default_rng(0).normal(size=(config.vocab_size, 16)).astype("f4")
    safetensors.numpy.save_file({"wte.weight": weights}, "source/model.safetensors")
    binding.pack("source", "m.pdm")
    content = Path("m.pdm").read_bytes()
    Path("lost.pdm").write_bytes(content[:MIB] + bytes(MIB) + content[2 * MIB :])
    return content


def misbehave(request, content):
    """The path names the fault, and whether it spares the ends of the file."""
    words = request.path.removeprefix("/v2").split("/")
    if words[1] == "locked":
        request.answer(401, {"WWW-Authenticate": 'Basic realm="test"'})
    elif words[1] == "upload":
        if request.command in ("HEAD", "GET"):
            request.answer(404)
        elif "uploads" in request.path and request.command == "POST":
            request.answer(202, {"Location": "/upload/session"})
        else:
            request.stall()
    elif (
        words[2] == "late"
        and len(request.wanted(len(content))) < 100_000
        and is_end(request, content)
    ):
        request.send_file(content)
    else:
        FAULTS[words[1]](request, content)


def is_end(request, content):
    part = request.wanted(len(content))
    return part.start < 40_000 or part.start > len(content) - 100_000


@contextlib.contextmanager
def deaf_port(is_full):
    """Nobody accepts here. With a full queue, not even the system does."""
    with (
        socket.create_server(("127.0.0.1", 0), backlog=0 if is_full else 999) as server,
        socket.create_connection(server.getsockname()),
    ):
        yield f"127.0.0.1:{server.getsockname()[1]}"


def hang_helpers(monkeypatch, host):
    helper = Path("docker-credential-hangs").absolute()
    helper.write_text("#!/bin/sh\nsh -c 'echo $$ >>../sleepers; exec sleep 100'\nexit 1\n")
    helper.chmod(0o755)
    Path("docker").mkdir()
    Path("docker/config.json").write_text(json.dumps({"credsStore": "hangs"}))
    Path(".aws").mkdir()
    Path(".aws/config").write_text(f"[default]\ncredential_process = {helper}\n")
    monkeypatch.setenv("PATH", f"{helper.parent}:{os.environ['PATH']}")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{host}")


def lacking_lfs(name, url):
    """A repository that has staged two models, whose content is at this URL alone."""
    repository = new_repository(name)
    repository("remote", "add", "origin", url)
    for digit in "12":
        pointer = f"version https://git-lfs.github.com/spec/v1\noid sha256:{digit * 64}\nsize 999\n"
        repository.stage(f"{digit}.safetensors", pointer)
    return repository.path


def is_running(pid):
    with contextlib.suppress(FileNotFoundError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


def test_every_call_says_that_it_waits_gives_up_and_obeys_ctrl_c(pfmt, stored, monkeypatch, lack):
    if not (os.access("/dev/fuse", os.R_OK | os.W_OK) and shutil.which("fusermount3")):
        lack("there is no FUSE here")
    web = Web(lambda request: misbehave(request, stored))
    isolate_git(monkeypatch, pfmt)
    hang_helpers(monkeypatch, web.host)
    with deaf_port(True) as full, deaf_port(False) as mute:
        early = [f"http://{web.host}/{fault}/early/m.pdm" for fault in FAULTS]
        late = [f"http://{web.host}/{fault}/late/m.pdm" for fault in FAULTS]
        deaf = [f"http://{full}/m.pdm", f"https://{mute}/m.pdm"]
        helpers = [f"{web.host}/locked/m:1", "s3://bucket/m.pdm"]
        uploads = [f"{web.host}/upload/m:1", f"{web.host}/silence/m:1", f"{full}/m:1", *helpers]
        table = dict.fromkeys(OPENERS, early + deaf + helpers)
        table |= dict.fromkeys(READERS, late + early + deaf + helpers)
        table |= dict.fromkeys(LISTERS, (f"{web.host}/silence/m:1", *helpers))
        table |= dict.fromkeys(PUSHERS, uploads)
        table |= {
            call: [lacking_lfs(call, f"http://{web.host}/slow-headers/r")] for call in CHECKERS
        }

        # Each call meets its first place, and the others by turns. A few meet them all.
        cases = []
        for turn, (call, places) in enumerate(table.items()):
            meets_all = call in ("pull", "push")
            for place in places if meets_all else [places[turn % len(places)]]:
                cases.append(Case(call, place, 2))
            for place in places if meets_all else places[:1]:
                cases.append(Case(call, place, 8, interrupts=True))
        with web.running():
            faults = faults_of(cases)
    assert not faults, "\n".join(faults)
    assert not [pid for pid in Path("sleepers").read_text().split() if is_running(pid)]
    assert str(Path.cwd()) not in Path("/proc/self/mountinfo").read_text()


def test_a_slow_link_that_is_honest_outlasts_the_limit(pfmt, registry, model, monkeypatch):
    """Both transfers take longer than the limit: 50 kB/s down, and 4 MB/s up."""
    Path("small").write_bytes(random.Random(0).randbytes(60_000))
    pfmt("pack", "small", "-o", "small.pdm")
    small = Path("small.pdm").read_bytes()

    def send_slowly(request):
        request.begin(200, {"Content-Length": len(small)})
        request.trickle(small, 2500, 0.05)

    monkeypatch.setenv("PFMT_RETRY_SECONDS", "2")
    with (
        Web(send_slowly).running() as web,
        run_relay(registry, 4e6) as relay,
        ThreadPoolExecutor() as pool,
    ):
        pushing = pool.submit(pfmt, "push", "m.pdm", f"{relay.host}/m:1", PLAIN)
        pfmt("pack", f"http://{web.host}/m.pdm", PLAIN, "-o", "again.pdm")
        assert pushing.result()["uploaded"]
    assert (pfmt.unpack("again.pdm") / "small").read_bytes() == Path("small").read_bytes()


def test_a_stall_keeps_what_arrived_and_a_dead_connection_is_replaced(pfmt, model, monkeypatch):
    def stall_at_6_mib(request):
        part = request.wanted(len(model))
        body = request.begin_file(model)
        if stalls and 6 * MIB in part:
            stalls.pop()
            request.wfile.write(body[: 6 * MIB - part.start])
            return request.stall()
        return request.wfile.write(body)

    with Web(stall_at_6_mib).running() as web:
        url, stalls = f"http://{web.host}/m.pdm", [True] * 9
        monkeypatch.setenv("PFMT_RETRY_SECONDS", "1")
        error = pfmt("pull", url, "-o", "out.pdm", PLAIN, code=2)["error"]
        assert "gave up" in error["message"] and "PFMT_RETRY_SECONDS" in error["hint"]
        stalls[:] = [True]
        monkeypatch.setenv("PFMT_RETRY_SECONDS", "2")
        assert pfmt.pull(url, PLAIN) == model
        assert not stalls and pfmt.report["moved_size"] < 4.1 * MIB


@pytest.mark.parametrize(
    "form", [str, lambda pause: email.utils.formatdate(time.time() + pause, usegmt=True)]
)
def test_retry_after_counts_toward_the_limit(pfmt, stranger, form):
    def ask_for_a_pause(request):
        seen.append(request.path)
        request.answer(429, {"Retry-After": form(90)})

    seen = []
    with Web(ask_for_a_pause).running() as web:
        error = pfmt("inspect", f"http://{web.host}/m.pdm", PLAIN, code=2)["error"]
    assert "asks for a pause" in error["message"] and "PFMT_RETRY_SECONDS" in error["hint"]
    assert len(seen) == 1


def test_short_pauses_add_up(pfmt, stranger, monkeypatch):
    seen = []
    monkeypatch.setenv("PFMT_RETRY_SECONDS", "2")
    with Web(lambda it: (seen.append(1), it.answer(503, {"Retry-After": 1}))).running() as web:
        pfmt("inspect", f"http://{web.host}/m.pdm", PLAIN, code=2)
    assert len(seen) <= 3


def test_the_limit_is_a_number_and_zero_means_no_retry(pfmt, stranger, monkeypatch):
    seen = []
    with Web(lambda request: (seen.append(1), request.answer(503))).running() as web:
        for value, cause in ("5m", "whole number"), ("0", "503"):
            monkeypatch.setenv("PFMT_RETRY_SECONDS", value)
            error = pfmt("inspect", f"http://{web.host}/m.pdm", PLAIN, code=2)["error"]
            assert cause in error["message"]
    assert len(seen) == 1
