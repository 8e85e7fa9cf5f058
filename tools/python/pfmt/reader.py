"""A .pdm as a whole: opening it under a policy, verifying, repairing and unpacking it."""

import os
from collections.abc import Sequence
from ctypes import POINTER, byref, c_char_p, c_void_p, pointer
from dataclasses import dataclass, field, fields
from datetime import datetime
from itertools import takewhile
from typing import Any, TypeVar

from pfmt import _structs as c
from pfmt._library import AnyPath, Session, decode, encode, library, listed, model_info, warn
from pfmt._stamps import moment_of
from pfmt.errors import RepairWarning

Record = TypeVar("Record", "Model", "Damage")


@dataclass(frozen=True)
class Model:
    """What the signed manifest says."""

    name: str
    id: str
    signer_name: str | None  # None only from `inspect`, for a signer that the policy refuses
    key_id: str
    key_version: int
    deployment: str | None
    architecture: str | None
    hardened: bool
    kcr: bool
    size: int
    origin: str | None = None
    origin_revision: str | None = None
    source_method: str | None = None
    source_signer: str | None = None
    source_issuer: str | None = None
    allowed: tuple[str, ...] = ()
    release: int | None = None
    labels: dict[str, str] = field(default_factory=dict, hash=False)
    expires: datetime | None = None
    sealed: bool = False


@dataclass(frozen=True)
class Damage:
    found: bool
    metadata: bool
    repaired_chunks: int
    redundancy_chunks: int
    missing_bytes: int
    extra_bytes: int
    shifts: int = 0
    unreadable_bytes: int = 0
    files: tuple[str, ...] = ()  # under a seal: those that are changed or missing


@dataclass(frozen=True)
class Verification:
    model: Model
    damage: Damage

    @property
    def intact(self) -> bool:
        """If not, the file is repairable."""
        return not self.damage.found


def python_value(value: Any) -> Any:
    if isinstance(value, POINTER(c_char_p)):
        return tuple(map(decode, takewhile(lambda each: each is not None, iter(value))))
    return decode(value) if isinstance(value, bytes) else value


def copy_of(kind: type[Record], struct: c.Struct, **converted: Any) -> Record:
    values = {each.name: python_value(getattr(struct, each.name)) for each in fields(kind)}
    return kind(**(values | converted))


def open_options(
    session: Session,
    path: AnyPath,
    policy: AnyPath | None,
    name: str | None,
    deployment: str | None,
    copies: Sequence[AnyPath] = (),
) -> c.OpenOptions:
    return c.OpenOptions(
        place=encode(path),
        policy=session.policy(policy, name, deployment),
        runtime=pointer(session.runtime),
        copies=(c_char_p * len(copies))(*map(encode, copies)),
        copy_count=len(copies),
        remote=pointer(session.remote),
    )


def open_reader(
    session: Session,
    path: AnyPath,
    policy: AnyPath | None,
    name: str | None,
    deployment: str | None,
    copies: Sequence[AnyPath] = (),
) -> c_void_p:
    options = open_options(session, path, policy, name, deployment, copies)
    if any(map(session.is_remote, (path, *copies))):
        return session.run_making("reader", "reader_open_with", byref(options))
    reader = session.make("reader_open_with", byref(options))
    session.pass_notices_on()
    return reader


def inspect_reader(session: Session, path: AnyPath | bytes, rules: c_void_p | None) -> c_void_p:
    """Opens a file even if the rules refuse it."""
    runtime = pointer(session.runtime)
    options = c.OpenOptions(place=encode(path), policy=rules, runtime=runtime, inspect=True)
    return session.make("reader_open_with", byref(options))


def model_of(reader: c_void_p) -> Model:
    info = model_info(reader)
    labels = {each.key.decode(): each.value.decode() for each in info.labels[: info.label_count]}
    release, expires = info.release or None, moment_of(info.expires)
    return copy_of(Model, info, release=release, labels=labels, expires=expires)


def damage_of(reader: c_void_p) -> Damage:
    damage = library.pfmt_reader_damage(reader)
    files = enumerate(listed("reader_file", reader) if damage.file_count else ())
    faulty = (file for at, file in files if library.pfmt_reader_file_fault(reader, at))
    return copy_of(Damage, damage, files=tuple(each.contents.path.decode() for each in faulty))


def repair_message(reader: c_void_p) -> str:
    path = os.fsdecode(library.pfmt_reader_path(reader))
    files = os.fsdecode(library.pfmt_reader_damage(reader).files)
    cause = f" ({files})" if files else ""
    return f"{path} is damaged{cause}, and was repaired in memory; `pfmt repair` restores it"


def verify(
    path: AnyPath,
    *,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> Verification:
    """Checks the signer and every byte, and raises unless the signed model can be had."""
    with Session(threads, plain_http, ca_file) as session:
        reader = open_reader(session, path, policy, expect_name, expect_deployment)
        session.run("reader_verify", reader)
        return Verification(model_of(reader), damage_of(reader))


def repair(
    path: AnyPath,
    output: AnyPath | None = None,
    *,
    copies: AnyPath | Sequence[AnyPath] = (),
    force: bool = False,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> Verification:
    """Restores the published file, in place or as `output`. The result tells what was repaired.

    What parity cannot give is taken from `copies` of the file, which may be damaged too.
    `force` replaces an `output` that is not this model, or drops data that was appended.
    """
    others = [copies] if isinstance(copies, str | bytes | os.PathLike) else copies
    with Session(threads, plain_http, ca_file) as session:
        reader = open_reader(session, path, policy, expect_name, expect_deployment, others)
        options = c.RepairOptions(force=force)
        session.run("reader_repair", reader, encode(output), byref(options))
        return Verification(model_of(reader), damage_of(reader))


def unpack(
    path: AnyPath,
    folder: AnyPath,
    *,
    sync: bool = False,
    force: bool = False,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> Model:
    """Writes the verified files into a folder, such as for `from_pretrained`.

    Files that are already right stay. Without `force`, a folder with another model is refused.
    `sync` brings a folder that `unpack` wrote to this version, and keeps what the user has added.
    """
    with Session(threads, plain_http, ca_file) as session:
        reader = open_reader(session, path, policy, expect_name, expect_deployment)
        options = c.UnpackOptions(force=force, sync=sync)
        session.run("unpack", reader, encode(folder), byref(options))
        if damage_of(reader).found:
            warn(repair_message(reader), RepairWarning)
        return model_of(reader)
