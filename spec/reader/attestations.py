"""The page "Attestations"."""

import base64
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from .rules import LAST_MOMENT, Json, Refusal, count_values, listed, load_json, member, need
from .signatures import has_signed

IN_TOTO = "application/vnd.in-toto+json"
STATEMENT = "https://in-toto.io/Statement/v1"
URI = re.compile(r"(?=.{,1024}\Z)[A-Za-z0-9._+-]+:[!-~]*")


@dataclass(frozen=True)
class Attestation:
    type: str
    has_expired: bool
    message: bytes
    signature: bytes


def decoded(text: Any) -> bytes:
    """No bytes, unless it is base64."""
    bare = text.replace("=", "") if isinstance(text, str) else ""
    for letters in b"+/", b"-_":
        with suppress(ValueError):
            content = base64.b64decode(bare + "==", letters)
            if base64.b64encode(content, letters).rstrip(b"=").decode() == bare:
                return content
    return b""


def dig(value: Any, *names: str) -> Any:
    for name in names:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def has_expired(notes: Any) -> bool:
    if not isinstance(notes, dict) or "expires" not in notes:
        return False
    return type(notes["expires"]) is not int or not time.time() < notes["expires"] <= LAST_MOMENT


def open_envelope(envelope: Any, digest: str) -> Iterator[Attestation]:
    need(member(envelope, "payloadType", str) == IN_TOTO, "another payload type")
    payload = decoded(envelope.get("payload"))
    need(count_values(payload) <= 2_000_000, "the statement has too many values")
    statement = load_json(payload)
    kind = member(statement, "predicateType", str)
    need(statement.get("_type") == STATEMENT and URI.fullmatch(kind), "no statement")
    need(isinstance(statement.get("predicate"), dict | None), "the predicate is no object")
    message = f"DSSEv1 {len(IN_TOTO)} {IN_TOTO} {len(payload)} ".encode() + payload
    for subject in member(statement, "subject", list):
        said = dig(subject, "digest", "sha256")
        if isinstance(said, str) and said.lower() == digest:
            is_over = has_expired(subject.get("annotations"))
            for entry in member(envelope, "signatures", list):
                yield Attestation(kind, is_over, message, decoded(dig(entry, "sig")))
            return


def attestations_in(lines: bytes, digest: str) -> list[Attestation]:
    need(len(lines) < 16 << 20, "the attestations are too large", "limit")
    envelopes: list[Any] = []
    found: list[Attestation] = []
    for line in lines.split(b"\n"):
        with suppress(Refusal):
            need(count_values(line) <= 1000, "the line has too many values")
            value = load_json(line.removeprefix(b"\xef\xbb\xbf"))
            envelope = member(value, "dsseEnvelope", dict, value)
            if (more := [*open_envelope(envelope, digest)]) and envelope not in envelopes:
                envelopes.append(envelope)
                found += more
        need(len(found) <= 1000, "there are too many attestations", "limit")
    return found


def check_approvals(policy: Json, name: str, digest: str, lines: bytes) -> None:
    """`digest` is the file's id, without "pdm:"."""
    rules = [rule for rule in policy.get("approvals", []) if name in rule.get("models", [name])]
    found = attestations_in(lines, digest) if rules else []
    for rule in rules:
        kind = rule["type"] if ":" in rule["type"] else f"urn:pfmt:attestation:{rule['type']}"
        valid = [each for each in found if each.type == kind and not each.has_expired]
        keys = {bytes.fromhex(key.removeprefix("ed25519:")) for key in rule["keys"]}
        approvers = [
            key
            for key in keys
            if sha256(key).hexdigest()[:32] not in listed(policy, "revoked_signers")
            and any(has_signed(key, each.signature, each.message) for each in valid)
        ]
        need(len(approvers) >= rule["threshold"], f"it lacks {rule['type']}", "unapproved")
