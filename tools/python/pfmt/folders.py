"""A verified folder for any program, whether or not there is FUSE."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from pfmt._library import AnyPath
from pfmt.errors import FileError
from pfmt.mounting import free, mount
from pfmt.reader import unpack, verify

PREFIX, ENDING = "pfmt-", ".private"
MODEL = "model"
OPEN_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
READ_SIZE = 1 << 20


def remove_if_abandoned(holder: Path) -> None:
    lock = os.open(holder, OPEN_FOLDER)
    try:
        if os.fstat(lock).st_uid == os.geteuid():
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if b"/%s/%s " % (os.fsencode(holder.name), MODEL.encode()) in mounts():
                free(holder / MODEL)
            shutil.rmtree(holder)
    finally:
        os.close(lock)


def mounts() -> bytes:
    return Path("/proc/self/mounts").read_bytes()


@contextmanager
def private_folder() -> Iterator[Path]:
    """A new folder in TMPDIR. Its lock tells it from those of killed processes, which go now."""
    for other in Path(tempfile.gettempdir()).glob(f"{PREFIX}*{ENDING}"):
        with suppress(OSError):
            remove_if_abandoned(other)
    holder, owner = Path(tempfile.mkdtemp(prefix=PREFIX)).absolute(), os.getpid()
    lock = os.open(holder, OPEN_FOLDER)
    try:
        with suppress(OSError):  # Where there are no locks, no other process takes one either.
            fcntl.flock(lock, fcntl.LOCK_EX)
        holder = holder.rename(holder.with_name(holder.name + ENDING))
        yield holder
    finally:
        if os.getpid() == owner:  # and not a worker that was forked from it
            shutil.rmtree(holder, ignore_errors=True)
        os.close(lock)


def may_have_fuse() -> bool:
    return os.access("/dev/fuse", os.R_OK | os.W_OK) and bool(shutil.which("fusermount3"))


def try_to_mount(stack: ExitStack, source: AnyPath, place: Path, options: dict[str, Any]) -> bool:
    """Only a failure of FUSE names the mount's folder. Any other is about the model."""
    try:
        stack.enter_context(mount(source, place, **options))
    except FileError as error:
        if error.file != str(place):
            raise
        return False
    return True


def read_through(place: Path) -> None:
    """A loss shows here, and not as a program's SIGBUS. The kernel keeps what was read."""
    buffer = bytearray(READ_SIZE)
    for path in place.rglob("*"):
        if path.is_file():
            with path.open("rb", buffering=0) as file:
                while file.readinto(buffer):
                    pass


@contextmanager
def folder(
    source: AnyPath,
    *,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> Iterator[Path]:
    """Gives a folder with the signed files of a .pdm, a sealed path or a reference.

    It is a mount, or where there is no FUSE a private copy in TMPDIR. Every file is verified before
    the block starts. The folder goes away with the block, and what is mapped stays readable.
    """
    options: dict[str, Any] = {
        "policy": policy,
        "expect_name": expect_name,
        "expect_deployment": expect_deployment,
        "plain_http": plain_http,
        "ca_file": ca_file,
        "threads": threads,
    }
    with ExitStack() as stack:
        place = stack.enter_context(private_folder()) / MODEL
        place.mkdir(0o700)
        if may_have_fuse() and try_to_mount(stack, source, place, options):
            try:
                read_through(place)
            except OSError as error:
                verify(source, **options)  # It names the cause, which the kernel cannot pass on.
                message = f"it could not be read through its mount: {error.strerror}"
                raise FileError(message, os.fsdecode(source), "try again") from error
        else:
            unpack(source, place, **options)
        yield place
