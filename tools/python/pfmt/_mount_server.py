"""The child process of `pfmt.mount`. It reports once the folder is ready, and once it is freed."""

import json
import os
import signal
import sys
import threading
import warnings
from contextlib import suppress
from ctypes import byref
from typing import Any

from pfmt._library import Session, call, encode
from pfmt.errors import Error
from pfmt.reader import open_options


def report(session: Session, error: Error | None = None) -> None:
    failure = error and [type(error).__name__, error.message, error.file, error.hint]
    line = json.dumps({"notices": [*map(os.fsdecode, session.notices)], "error": failure})
    session.notices.clear()
    with suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), f"{line}\n".encode())


def stop_with_parent(session: Session) -> None:
    """The parent writes when it leaves its block, and its pipe closes if it dies."""
    if os.read(sys.stdin.fileno(), 64) == b"stay\n":
        report(session)  # The kernel ends the mount when its last file is closed.
    else:
        session.stop.value = True


def serve(source: str, folder: str, expected: list[Any], settings: list[Any]) -> None:
    session = Session(None)
    try:
        with Session(*settings) as session:
            signal.signal(signal.SIGTERM, lambda *_: setattr(session.stop, "value", True))
            threading.Thread(target=stop_with_parent, args=[session], daemon=True).start()
            with warnings.catch_warnings(record=True) as told:
                options = open_options(session, source, *expected)
                reader = session.run_making("reader", "reader_open_with", byref(options))
            session.notices.extend(os.fsencode(str(each.message)) for each in told)
            keyring = session.keyring() if os.environ.get("PFMT_SECRET_KEY") else None
            mount = session.make("mount_new", reader, encode(folder))
            call("mount_watch", mount, options.policy, keyring)
            report(session)
            session.call_aside("mount_serve", mount)
    except Error as error:
        report(session, error)
    else:
        report(session)
