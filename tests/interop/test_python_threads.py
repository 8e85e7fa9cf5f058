"""One open file among threads and forked children, and Ctrl-C while a server stalls."""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from conftest import binding
from servers import run_faulty

PATIENCE = 30
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*fork"),
    pytest.mark.filterwarnings("error::pfmt.NoticeWarning"),
]


@pytest.fixture
def arrays(pfmt):
    """Those of m.pdm."""
    made = {name: np.random.default_rng(ord(name)).random(200_000, "f4") for name in "abcdef"}
    safetensors.numpy.save_file(made, "m.safetensors")
    binding.pack("m.safetensors", "m.pdm")
    return made


class Stall:
    """Holds back the next `count` requests, and hangs up on them once `end` is set."""

    def __init__(self):
        self.count, self.arrivals, self.end = 0, threading.Semaphore(0), threading.Event()

    def __call__(self, request):
        if self.count > 0:
            self.count -= 1
            self.arrivals.release()
            self.end.wait(PATIENCE)
            request.is_answered = request.close_connection = True

    def wait(self):
        assert self.arrivals.acquire(timeout=PATIENCE)

    def interrupt(self, action):
        """Presses Ctrl-C once the action waits. The server stays silent until it has given up."""

        def press():
            self.wait()
            pressed.append(time.monotonic())
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

        pressed, self.count = [], 1
        threading.Thread(target=press).start()
        with pytest.raises(KeyboardInterrupt):
            action()
        assert time.monotonic() - pressed[0] < PATIENCE / 2


@contextlib.contextmanager
def stalling(registry):
    binding.push("m.pdm", f"{registry}/m:1", plain_http=True)
    with run_faulty(registry, stall := Stall()) as server:
        stall.reference = f"{server.host}/m:1"
        stall.open = lambda: binding.safe_open(stall.reference, plain_http=True)
        yield stall
        stall.end.set()


@pytest.fixture
def stall(arrays, registry):
    with stalling(registry) as stall:
        yield stall


def gives(file, arrays, names):
    return all(np.array_equal(file.get_tensor(name), arrays[name]) for name in names)


def child_reads(file, arrays):
    if (child := os.fork()) == 0:
        try:
            signal.alarm(PATIENCE // 2)
            with file:
                is_right = gives(file, arrays, arrays)
            os._exit(0 if is_right else 1)
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


def test_threads_repair_one_file_and_warn_once(pfmt, arrays):
    pfmt("drill", "m.pdm", "--hole", "2%", "-o", "bad.pdm")
    with (
        pytest.warns(binding.RepairWarning) as warned,
        binding.safe_open("bad.pdm") as file,
        ThreadPoolExecutor(16) as pool,
    ):
        assert all(pool.map(lambda name: gives(file, arrays, name), [*arrays] * 8))
    assert len(warned) == 1


def test_closing_ends_the_reads_of_other_threads_and_frees_the_file(arrays):
    def read_on():
        with pytest.raises(binding.UsageError, match="closed"):
            while True:
                assert gives(file, arrays, "ab")
                reading.release()

    def is_open():
        return Path("m.pdm").resolve() in map(Path.resolve, Path("/proc/self/fd").iterdir())

    reading = threading.Semaphore(0)
    with ThreadPoolExecutor(4) as pool:
        with binding.safe_open("m.pdm") as file:
            readers = [pool.submit(read_on) for _ in range(4)]
            assert all(reading.acquire(timeout=PATIENCE) for _ in range(8)) and is_open()
        for reader in readers:
            reader.result()
    assert not is_open()


def test_a_child_reads_a_local_file_while_its_parent_does(arrays):
    def read_on():
        while not enough.is_set():
            assert gives(file, arrays, arrays)

    enough = threading.Event()
    with binding.safe_open("m.pdm") as file, ThreadPoolExecutor(1) as pool:
        assert child_reads(file, arrays)
        reader = pool.submit(read_on)
        children = [child_reads(file, arrays) for _ in range(2)]
        enough.set()
        reader.result()
    assert all(children)


def test_a_waiting_thread_holds_up_no_other_and_no_child(arrays, stall):
    with ThreadPoolExecutor(1) as pool, stall.open() as file:
        assert gives(file, arrays, "a") and child_reads(file, arrays)
        stall.count = 1
        waiting = pool.submit(gives, file, arrays, "c")
        stall.wait()
        assert gives(file, arrays, "e") and child_reads(file, arrays)
        assert not waiting.done()
        file.close()
        with pytest.raises(binding.UsageError, match="closed"):
            waiting.result(PATIENCE / 2)


def press_ctrl_c(arrays, stall):
    stall.interrupt(stall.open)
    stall.interrupt(lambda: binding.load_file(stall.reference, plain_http=True))
    with ThreadPoolExecutor(1) as pool, stall.open() as file:
        stall.count = 1
        waiting = pool.submit(lambda: file.get_slice("c")[0] == arrays["c"][0])  # one request
        stall.wait()
        stall.interrupt(lambda: file.get_tensor("e"))
        stall.end.set()
        assert waiting.result() and gives(file, arrays, arrays)


def test_ctrl_c_ends_only_the_main_threads_wait(arrays, registry):
    """In a child, because pytest-xdist does not run tests on the main thread."""

    def as_main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with stalling(registry) as stall:
            press_ctrl_c(arrays, stall)

    child = multiprocessing.get_context("fork").Process(target=as_main_thread)
    child.start()
    child.join()
    assert child.exitcode == 0
