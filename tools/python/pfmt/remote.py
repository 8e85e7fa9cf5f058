"""Publishing and fetching a .pdm. docs/publishing.md describes references and credentials."""

import os
from ctypes import byref, c_void_p
from dataclasses import dataclass

from pfmt import _structs as c
from pfmt._library import AnyPath, Session, decode, encode, library
from pfmt.errors import UsageError
from pfmt.reader import Damage, Model, damage_of, model_of


@dataclass(frozen=True)
class Transfer:
    """`digest` pins the artifact, and is None for a URL. `damage` is what a pull has repaired."""

    reference: str
    digest: str | None
    layer_digest: str
    uploaded: bool
    model: Model
    damage: Damage


def transfer_of(transfer: c_void_p) -> Transfer:
    info = library.pfmt_transfer_describe(transfer).contents
    reader = c_void_p(info.reader)
    return Transfer(
        reference=os.fsdecode(info.reference),
        digest=decode(info.digest),
        layer_digest=info.layer_digest.decode(),
        uploaded=info.uploaded,
        model=model_of(reader),
        damage=damage_of(reader),
    )


def push(
    path: AnyPath,
    reference: str,
    *,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    chunk_size: int | None = None,
    threads: int | None = None,
) -> Transfer:
    """Verifies a file, and publishes it to a registry or an OCI layout."""
    if chunk_size is not None and not 0 < chunk_size < 2**63:
        raise UsageError(f"chunk_size cannot be {chunk_size}")
    options = c.filled(
        c.RemoteOptions, ca_file=encode(ca_file), plain_http=plain_http, chunk_size=chunk_size or 0
    )
    with Session(threads) as session:
        rules = session.policy(policy, expect_name, expect_deployment)
        arguments = encode(path), encode(reference), rules, byref(options), byref(session.runtime)
        return transfer_of(session.run_making("transfer", "push", *arguments))


def pull(
    reference: str,
    output: AnyPath,
    *,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> Transfer:
    """Downloads a file. It gets its name only once it is verified, and repaired if need be."""
    options = c.filled(c.RemoteOptions, ca_file=encode(ca_file), plain_http=plain_http)
    with Session(threads) as session:
        rules = session.policy(policy, expect_name, expect_deployment)
        arguments = encode(reference), encode(output), rules, byref(options), byref(session.runtime)
        return transfer_of(session.run_making("transfer", "pull", *arguments))
