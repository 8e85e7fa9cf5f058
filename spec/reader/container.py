"""The sections "Layout", "Header", "Signing", "Policies" and "The reader's duties"."""

import struct
import time
from hashlib import sha256

import numpy as np
from xxhash import xxh3_64_intdigest as xxh3

from .attestations import check_approvals
from .coding import Block
from .manifest import Manifest
from .rules import Json, Refusal, align, divide_up, listed, need
from .signatures import has_signed

MAGIC = b"\x89PDM\r\n\x1a\n"
HEADERS = 224
SIGNED = b"DSSEv1 40 application/vnd.pfmt.statement.v1+sha256 32 "


def header_for(version: int, size: int) -> bytes:
    start = struct.pack("<8sQQ", MAGIC, version, size)
    return start + struct.pack("<Q", xxh3(start))


def read_headers(headers: bytes) -> int:
    """The size of the envelope."""
    copies = np.frombuffer(headers.ljust(HEADERS, b"\0"), np.uint8).reshape(7, 32)
    majority = np.packbits(np.unpackbits(copies, axis=1).sum(0) > 3)
    candidates = [copy.tobytes() for copy in (*copies, majority)]
    for copy in candidates:
        version, size = struct.unpack_from("<QQ", copy, 8)
        if copy == header_for(version, size):
            need(version == 1, f"it is of format {version}", "unsupported")
            need(size >= 104, "the envelope is too short")
            need(size <= 256 << 20, "the envelope is too large", "limit")
            return int(size)
    has_magic = any(copy.startswith(MAGIC) for copy in candidates)
    raise Refusal("unrepairable" if has_magic else "unknown-format", "no header is valid")


def metadata_block(size: int) -> Block:
    return Block(size, 1024, 37, 32 * divide_up(size, 32768 * divide_up(size, 2**22)), 0)


def is_signed(envelope: bytes) -> bool:
    return has_signed(envelope[:32], envelope[32:96], SIGNED + sha256(envelope[96:]).digest())


def find_envelope(file: bytes, at_front: bool) -> bytes:
    size = read_headers(file[:HEADERS] if at_front else file[-HEADERS:])
    block = metadata_block(size)
    length = block.row_count * (block.w + 8)
    need(HEADERS + (size if at_front else length) <= len(file), "it is cut short", "unrepairable")
    content = file[HEADERS:][:length] if at_front else file[:-HEADERS][-length:]
    if is_signed(content[:size]):
        return content[:size]
    data, is_valid = block.decode(content, content[block.row_count * block.w :])
    need(is_signed(data[:size]), "the signature fails", "tampered" if is_valid else "unrepairable")
    return data[:size]


class End:
    """Duties 1 to 3, at one end of the file."""

    def __init__(self, file: bytes, policy: Json, at_front: bool) -> None:
        self.envelope = find_envelope(file, at_front)
        key, statement = self.envelope[:32], self.envelope[96:]
        key_id, file_id = sha256(key).hexdigest()[:32], f"pdm:{sha256(statement).hexdigest()}"
        need(file_id not in listed(policy, "revoked_artifacts"), "the file", "revoked")
        need(key_id not in listed(policy, "revoked_signers"), "its signer", "revoked")
        wanted = f"ed25519:{key.hex()}"
        signers = [each for each in policy["signers"] if each["public_key"].lower() == wanted]
        need(signers, "its signer is not in the policy", "untrusted")

        length = 8 + int.from_bytes(statement[:8], "little")
        need(length <= len(statement), "the manifest is longer than the envelope")
        self.manifest = Manifest(statement[8:length], statement[length:], key_id)
        self.index, self.runs = self.manifest.index, self.manifest.runs
        self.digests = statement[length : -self.index.size if self.index else None]
        self.lay_out()
        # A reader may also look for bytes that have moved. This one does not.
        size = self.size - (self.data_size if self.runs else 0)
        need(at_front or len(file) == size, "bytes were inserted or removed", "unrepairable")
        self.judge(policy, signers)

    def lay_out(self) -> None:
        block, metadata = self.manifest.block, metadata_block(len(self.envelope))
        reach = HEADERS + metadata.row_count * (metadata.w + 8)
        self.checks_size, self.rows_size = 8 * block.row_count, block.w * block.row_count
        self.start = align(reach + self.checks_size, 64) + (self.index.gap if self.index else 0)
        self.size = self.start + self.rows_size + self.checks_size + reach
        self.data_size = block.data_rows * block.w
        sizes = self.data_size, self.rows_size - self.data_size, self.checks_size
        counts = [divide_up(size, 256 * block.w) for size in sizes]
        data_count = len(self.index.chunks) + 1 if self.index else counts[0]
        count = data_count + sum(counts[1:]) + len(self.manifest.files)
        if self.runs:
            count = self.runs.chunk_count + sum(counts[1:])
        need(len(self.digests) == 32 * count, "it has the wrong number of digests")

    def judge(self, policy: Json, signers: list[Json]) -> None:
        said, version = self.manifest.json, self.manifest.json["key"]["version"]
        for signer in signers:
            need(version not in signer.get("revoked_versions", []), "its version", "revoked")
        for signer in signers:
            need(version >= signer.get("min_key_version", 1), "its version", "stale")
        for rules in (*signers, policy):
            for names, name in ("models", "name"), ("deployments", "deployment"):
                need(names not in rules or said.get(name) in rules[names], name, "unexpected")
        least = policy.get("min_releases", {}).get(said["name"], 0)
        need(said.get("release", 0) >= least, "its release", "stale")
        need("expires" not in said or time.time() < said["expires"], "its time", "expired")

    def check_approvals(self, policy: Json, attestations: bytes) -> None:
        digest = sha256(self.envelope[96:]).hexdigest()
        check_approvals(policy, self.manifest.json["name"], digest, attestations)

    def cut(self, part: bytes) -> list[bytes]:
        size = 256 * self.manifest.block.w
        return [part[at : at + size] for at in range(0, len(part), size)]

    def matches(self, data: bytes, parity: bytes = b"", checks: bytes = b"") -> bool:
        chunks = (self.index or self.runs or self).cut(data)
        chunks += self.cut(parity) + self.cut(checks)
        return self.digests.startswith(b"".join(sha256(chunk).digest() for chunk in chunks))


def choose_end(file: bytes, policy: Json) -> End:
    refusals = []
    for at_front in True, False:
        try:
            return End(file, policy, at_front)
        except Refusal as refusal:
            refusals.append(refusal)
    raise max(
        refusals, key=lambda each: {"unknown-format": 0, "unrepairable": 1}.get(each.verdict, 2)
    )


def read(file: bytes, policy: Json, attestations: bytes = b"") -> tuple[Manifest, bytes, bytes]:
    """The manifest, the payload, and the file as it was published, which an intact one equals."""
    end = choose_end(file, policy)
    need(not end.runs, "it is a seal, and its files are not at hand", "absent")
    end.check_approvals(policy, attestations)
    return end.manifest, *restore(end, file)


def restore(end: End, file: bytes) -> tuple[bytes, bytes]:
    """Duties 4 to 6. Gives the payload, and the file as it was published."""
    block, rows_end, size = end.manifest.block, end.start + end.rows_size, end.data_size
    need(len(file) >= end.start + size // 2, "most of the payload is missing", "unrepairable")
    data = file[end.start :][:size].ljust(size, b"\0")
    if not end.matches(data):
        copies = file[end.start - end.checks_size : end.start], file[rows_end:][: end.checks_size]
        data, is_valid = block.decode(file[end.start : rows_end], *copies)
        need(end.matches(data), "a digest fails", "tampered" if is_valid else "unrepairable")

    rows, checks = block.encode(data)
    need(end.matches(data, rows[size:], checks), "the signed parity is not the payload's")
    headers = 7 * header_for(1, len(end.envelope))
    metadata = b"".join(metadata_block(len(end.envelope)).encode(end.envelope))
    front = (headers + metadata).ljust(end.start - len(checks), b"\0")
    payload = end.index.payload(data) if end.index else data
    return payload, front + checks + rows + checks + metadata + headers
