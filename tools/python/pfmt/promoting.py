"""Listing the models in a place, and copying one to another. docs/publishing.md has the rules."""

import os
from ctypes import byref, c_void_p
from dataclasses import dataclass

from pfmt import _structs as c
from pfmt._library import AnyPath, Session, decode, encode, library, listed
from pfmt.reader import Damage, Model, damage_of, model_of
from pfmt.remote import size_of


@dataclass(frozen=True)
class Listed:
    """One tag or file. What was not read is None, and nothing here tells whether it is intact.

    `verdict` is "accepted", or the class of the error that `reason` explains. `signer` is the
    policy's name for the key, and `approvals` is the number of attestations that the policy counts.
    """

    reference: str
    digest: str | None
    verdict: str
    reason: str | None
    name: str | None
    id: str | None
    release: int | None
    signer: str | None
    key_id: str | None
    size: int | None
    approvals: int | None
    attestation_count: int | None

    @property
    def accepted(self) -> bool:
        return self.reason is None


@dataclass(frozen=True)
class Promotion:
    """If the server made the copy, no weights were read: `verified` is false, and `damage` None."""

    source: str
    destination: str
    digest: str | None
    verified: bool
    model: Model
    damage: Damage | None
    attestation_count: int
    moved_size: int


def listed_of(entry: c.CatalogEntry) -> Listed:
    return Listed(
        reference=os.fsdecode(entry.reference),
        digest=decode(entry.digest),
        verdict=entry.verdict.decode(),
        reason=os.fsdecode(entry.error.contents.message) if entry.error else None,
        name=decode(entry.name),
        id=decode(entry.id),
        release=entry.release or None,
        signer=decode(entry.signer_name),
        key_id=decode(entry.key_id),
        size=entry.size or None,
        approvals=entry.approval_count if entry.has_attestations else None,
        attestation_count=entry.attestation_count if entry.has_attestations else None,
    )


def ls(
    place: AnyPath = ".",
    *,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> list[Listed]:
    """Lists the models in a repository, a layout, a bucket or a folder, and reads no weights.

    A model that is refused or cannot be read is listed too, with its verdict.
    """
    with Session(threads, plain_http, ca_file) as session:
        rules = session.policy(policy, expect_name, expect_deployment)
        arguments = encode(place), rules, byref(session.remote), byref(session.runtime)
        catalog = session.run_making("catalog", "catalog_read", *arguments)
        return [listed_of(entry.contents) for entry in listed("catalog_entry_at", catalog)]


def copy(
    source: AnyPath,
    destination: AnyPath,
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
) -> Promotion:
    """Copies a model that the whole policy accepts, with its attestations.

    Without `force`, it replaces only the same model, and never with a lower release.
    """
    with Session(threads, plain_http, ca_file) as session:
        options = session.remote
        options.force = force
        options.layer_size = size_of(layer_size, "layer_size")
        options.chunk_size = size_of(chunk_size, "chunk_size")
        rules = session.policy(policy, expect_name, expect_deployment)
        places = encode(source), encode(destination)
        arguments = *places, rules, byref(options), byref(session.runtime)
        promotion = session.run_making("promotion", "promote", *arguments)
        info: c.PromotionInfo = library.pfmt_promotion_describe(promotion).contents
        reader = c_void_p(info.reader)
        return Promotion(
            source=os.fsdecode(info.source),
            destination=os.fsdecode(info.destination),
            digest=decode(info.digest),
            verified=info.verified,
            model=model_of(reader),
            damage=damage_of(reader) if info.verified else None,
            attestation_count=info.attestation_count,
            moved_size=info.moved_size,
        )
