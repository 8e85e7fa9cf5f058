"""Sigstore bundles, and the publishers of a policy."""

import json

from .common import MIB, case, write

KEY = {"publicKey": {"hint": ""}}


def verified(material):
    bundle = {"mediaType": "application/vnd.dev.sigstore.bundle.v0.3+json"}
    write(json.dumps({**bundle, "verificationMaterial": material}).encode(), name="bundle")
    write(b"")
    return "verify m --bundle bundle"


@case("64 MiB")
def size_of_a_bundle():
    return verified({"publicKey": {"hint": "a" * (64 * MIB)}})


@case("more than 32 items")
def entries_of_a_bundle():
    return verified({**KEY, "tlogEntries": [{}] * 33})


@case("more than 64 items")
def hashes_of_a_proof():
    entry = {"kindVersion": {"kind": "", "version": ""}, "inclusionProof": {"hashes": [""] * 65}}
    return verified({**KEY, "tlogEntries": [entry]})


@case("1000")
def publishers_of_a_policy():
    publishers = [{"name": "", "identity": "a", "issuer": "b"}] * 1001
    policy = {"version": 1, "signers": [], "publishers": publishers}
    write(json.dumps(policy).encode(), name="policy")
    return "audit policy --policy policy"
