"""A .pdm as a read-only folder, for as long as a `with` block runs."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pfmt import errors
from pfmt._library import AnyPath, library_path, warn

# A process that served its own page faults could wait for itself, so a child serves the folder. It
# takes the very library and package that this process has.
START_SERVER = """
import ctypes, json, sys
request = json.loads(sys.stdin.readline())
ctypes.CDLL(request.pop("library"))
sys.path[:] = request.pop("modules")
from pfmt._mount_server import serve
serve(**request)
"""


def obey(line: str) -> None:
    """Raises the failure, and repeats the warnings, of one report from the server."""
    if not line:
        raise errors.FileError("the process that serves the mount has died")
    report = json.loads(line)
    for notice in report["notices"]:
        is_repair = "`pfmt repair` mends" in notice
        warn(notice, errors.RepairWarning if is_repair else errors.NoticeWarning)
    if report["error"]:
        kind, *details = report["error"]
        raise getattr(errors, kind)(*details)


def free(folder: Path) -> None:
    """Takes the mount off its folder. Files that are open or mapped stay so."""
    subprocess.run(["fusermount3", "-uzq", folder], check=False)


def is_mapped(folder: Path) -> bool:
    return b" %s/" % os.fsencode(folder) in Path("/proc/self/maps").read_bytes()


def leave(server: "subprocess.Popen[str]", folder: Path) -> None:
    """A model that maps its weights would crash without the server, so that then stays."""
    assert server.stdin and server.stdout
    if server.poll() is None and is_mapped(folder):
        print("stay", file=server.stdin, flush=True)
        last_report = server.stdout.readline()
        free(folder)
        threading.Thread(target=server.communicate, daemon=True).start()
    else:
        last_report = server.communicate("stop\n")[0]
        if server.returncode < 0:
            free(folder)
            return
    if last_report:
        with suppress(errors.CancelledError):  # Ctrl-C came while the file was being opened.
            obey(last_report.splitlines()[-1])


@contextmanager
def mount(
    source: AnyPath,
    folder: AnyPath | None = None,
    *,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> Iterator[Path]:
    """Gives the folder that `unpack` would write, with every byte verified as it is read.

    The folder goes away with the block. Files that this process has mapped stay readable.
    """
    with ExitStack() as stack:
        if folder is None:
            folder = tempfile.mkdtemp(prefix="pfmt-")
            stack.callback(os.rmdir, folder)
        place = Path(folder).absolute()
        real_place = Path(os.path.realpath(place))  # as the kernel names it
        request = {
            "library": library_path(),
            "modules": [str(Path(__file__).parents[1]), *sys.path],
            "source": source,
            "folder": place,
            "expected": [policy, expect_name, expect_deployment],
            "settings": [threads, plain_http, ca_file],
        }
        # In a session of its own, the server does not see a Ctrl-C that this process handles.
        server = subprocess.Popen(
            [sys.executable, "-I", "-c", START_SERVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        assert server.stdin and server.stdout
        try:
            print(json.dumps(request, default=os.fsdecode), file=server.stdin, flush=True)
            obey(server.stdout.readline())
            yield place
        finally:
            leave(server, real_place)
