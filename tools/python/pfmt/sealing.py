"""Signing files where they lie. The options are those of `pfmt seal`."""

from __future__ import annotations

from collections.abc import Iterable
from ctypes import byref
from typing import TYPE_CHECKING

from pfmt._library import AnyPath, Session
from pfmt._stamps import Duration, Labels, stamp_of
from pfmt.bundles import Signature
from pfmt.errors import UsageError
from pfmt.writing import fetch_source, write_options

if TYPE_CHECKING:
    from typing_extensions import Unpack


def seal(
    path: AnyPath,
    *,
    key: str = "default",
    passphrase: str | None = None,
    name: str | None = None,
    release: int | None = None,
    labels: Labels | None = None,
    expires: Duration | None = None,
    rate: float = 0.97,
    block: int | None = None,
    allow: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    force: bool = False,
    policy: AnyPath | None = None,
    threads: int | None = None,
    **signature: Unpack[Signature],
) -> None:
    """Writes PATH/pfmt.seal for a folder, or PATH.seal for a file. The files do not change."""
    options = write_options(name, rate, block, False, allow, exclude, signature)
    options.stamp = stamp_of(release, labels, expires)
    with Session(threads) as session:
        if session.is_remote(path):
            raise UsageError("only files on a disk can be sealed", hint="download them first")
        signer = session.key(key, passphrase)
        options.policy, options.force = session.policy(policy), force
        place = fetch_source(session, path, options)
        session.run("seal", place, signer, byref(options), byref(session.runtime))
