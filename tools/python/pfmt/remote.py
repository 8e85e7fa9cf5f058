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
    """`digest` pins the artifact, if it has a manifest. `damage` is what a pull has repaired."""

    reference: str
    digest: str | None
    layer_digest: str
    uploaded: bool
    model: Model
    damage: Damage
    layer_count: int = 0
    moved_size: int = 0


def transfer_of(transfer: c_void_p) -> Transfer:
    info: c.TransferInfo = library.pfmt_transfer_describe(transfer).contents
    reader = c_void_p(info.reader)
    return Transfer(
        reference=os.fsdecode(info.reference),
        digest=decode(info.digest),
        layer_digest=info.layer_digest.decode(),
        uploaded=info.uploaded,
        model=model_of(reader),
        damage=damage_of(reader),
        layer_count=info.layer_count,
        moved_size=info.moved_size,
    )


def size_of(size: int | None, name: str) -> int:
    if size is not None and not 0 < size < 2**63:
        raise UsageError(f"{name} cannot be {size}")
    return size or 0


def push(
    path: AnyPath,
    reference: str,
    *,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    layer_size: int | None = None,
    chunk_size: int | None = None,
    force: bool = False,
    threads: int | None = None,
) -> Transfer:
    """Verifies a file, and publishes it to a registry, an OCI layout or a bucket.

    Its attestations go with it. Without `force`, it replaces only the same model, and never with a
    lower release or key version.
    """
    with Session(threads, plain_http, ca_file) as session:
        options = session.remote
        options.force = force
        options.layer_size = size_of(layer_size, "layer_size")
        options.chunk_size = size_of(chunk_size, "chunk_size")
        rules = session.policy(policy, expect_name, expect_deployment)
        arguments = encode(path), encode(reference), rules, byref(options), byref(session.runtime)
        return transfer_of(session.run_making("transfer", "push", *arguments))


def pull(
    reference: str,
    output: AnyPath,
    *,
    reuse: AnyPath | None = None,
    force: bool = False,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> Transfer:
    """Downloads a file. It gets its name only once it is verified, and repaired if need be.

    Its attestations go with it. Without `force`, it replaces only the same model, and never with a
    lower release or key version.
    """
    with Session(threads, plain_http, ca_file) as session:
        options = session.remote
        options.force = force
        options.reuse = encode(reuse)
        rules = session.policy(policy, expect_name, expect_deployment)
        arguments = encode(reference), encode(output), rules, byref(options), byref(session.runtime)
        return transfer_of(session.run_making("transfer", "pull", *arguments))
