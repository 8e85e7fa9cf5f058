"""Attesting a model, and seeing what a model and its attestations say. See docs/releases.md."""

import json
import os
import tempfile
from collections.abc import Mapping
from ctypes import POINTER, byref, c_size_t, c_void_p
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from pfmt import _structs as c
from pfmt._library import AnyPath, Session, decode, encode, library, model_info, warn
from pfmt._stamps import Duration, lifetime_of, moment_of
from pfmt.errors import BY_CLASS, Error, LimitError, RepairWarning, UsageError
from pfmt.reader import Model, damage_of, model_of, open_options, repair_message


@dataclass(frozen=True)
class Attestation:
    """One key's statement about a model. If `key_id` is None, anyone could have written it.

    `counts` tells whether it is among the approvals that the policy requires.
    """

    type: str
    key_id: str | None
    public_key: str | None
    expires: datetime | None
    counts: bool
    predicate: dict[str, Any] = field(hash=False)


@dataclass(frozen=True)
class Inspection:
    """`refusal` is what loading the model would raise for its policy, or None."""

    model: Model
    attestations: tuple[Attestation, ...]
    refusal: Error | None


def attestations_of(session: Session, reader: c_void_p) -> tuple[Attestation, ...]:
    items, count = POINTER(c.Attestation)(), c_size_t()
    session.run("reader_attestations", byref(items), byref(count), reader)
    return tuple(
        Attestation(
            type=item.type.decode(),
            key_id=decode(item.key_id),
            public_key=decode(item.public_key),
            expires=moment_of(item.expires),
            counts=item.counts,
            predicate=load_predicate(item.predicate),
        )
        for item in items[: count.value]
    )


def load_predicate(text: bytes) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise LimitError("the predicate of an attestation nests too deep") from None


def refusal_of(reader: c_void_p) -> Error | None:
    if not model_info(reader).refusal:
        return None
    failure = model_info(reader).refusal.contents
    kind = BY_CLASS[library.pfmt_status_name(failure.status).decode()]
    texts = failure.message, library.pfmt_reader_path(reader), failure.hint
    return kind(*map(os.fsdecode, texts))


def inspect(
    path: AnyPath,
    *,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> Inspection:
    """Describes a model even if the policy refuses it. Its content is not checked."""
    with Session(threads, plain_http, ca_file) as session:
        options = open_options(session, path, policy, expect_name, expect_deployment)
        options.inspect = True
        reader = session.run_making("reader", "reader_open_with", byref(options))
        attestations = attestations_of(session, reader)
        return Inspection(model_of(reader), attestations, refusal_of(reader))


def predicate_path(session: Session, predicate: AnyPath | Mapping[str, Any] | None) -> bytes | None:
    """A dict lies in a file until the session is closed."""
    if predicate is None or isinstance(predicate, str | bytes | os.PathLike):
        return encode(predicate)
    if not isinstance(predicate, Mapping):
        raise UsageError("a predicate is a dict, or the path of a JSON object")
    try:
        text = json.dumps(dict(predicate), allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError, RecursionError) as error:
        raise UsageError(f"the predicate is not JSON: {error}") from None
    file = session.enter_context(tempfile.NamedTemporaryFile("w", prefix="predicate-"))  # noqa: SIM115
    print(text, end="", file=file, flush=True)
    return encode(file.name)


def attest(
    path: AnyPath,
    *,
    key: str = "default",
    passphrase: str | None = None,
    type: str = "approval",
    predicate: AnyPath | Mapping[str, Any] | None = None,
    expires: Duration | None = None,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> Model:
    """Verifies a model, signs a statement about it, and stores that beside it.

    The model does not change. The policy must accept it, apart from its approvals.
    """
    with Session(threads, plain_http, ca_file) as session:
        options = c.AttestOptions(
            type=encode(type),
            predicate=predicate_path(session, predicate),
            lifetime=lifetime_of(expires),
        )
        signer = session.key(key, passphrase)
        model = open_options(session, path, policy, expect_name, expect_deployment)
        reader = session.run_making("reader", "attest", byref(model), signer, byref(options))
        if damage_of(reader).found:
            warn(repair_message(reader), RepairWarning)
        return model_of(reader)
