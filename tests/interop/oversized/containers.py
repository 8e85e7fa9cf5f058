"""Files in our own format, under a key that is trusted."""

import json
import struct
from hashlib import sha256

import zstandard
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from reader.container import SIGNED, header_for, metadata_block

from .common import MIB, VECTORS, case, write

VERIFY = f"verify m --policy {VECTORS}/policy.json"


def signed(**members):
    """Both ends of a file, under the vectors' key."""
    seed = json.loads((VECTORS / "test-key.json").read_text())["store"]["signing_seed"]
    key = Ed25519PrivateKey.from_private_bytes(bytes.fromhex(seed))
    public = key.public_key().public_bytes_raw()
    manifest = {
        "name": "m",
        "key": {"id": sha256(public).hexdigest()[:32], "version": 1},
        **members,
    }
    frame = zstandard.compress(json.dumps(manifest, separators=(",", ":")).encode())
    statement = struct.pack("<Q", len(frame)) + frame
    envelope = public + key.sign(SIGNED + sha256(statement).digest()) + statement
    headers, block = (
        7 * header_for(1, len(envelope)),
        b"".join(metadata_block(len(envelope)).encode(envelope)),
    )
    write(headers + block + block + headers)
    return VERIFY


@case("envelope is larger than 256 MiB")
def envelope():
    write(7 * header_for(1, 256 * MIB + 1), 600 * MIB)
    return VERIFY


@case("larger than 64 MiB")
def size_of_a_manifest():
    return signed(more="a" * 64 * MIB)


@case("more than 8000000 values")
def values_of_a_manifest():
    return signed(more=[0] * 8_000_001)


@case("more than 500000 files")
def files_of_a_manifest():
    return signed(files=[{"path": "a", "size": 0}] * 500_001)


@case("more than 500000 tensors")
def tensors_of_a_manifest():
    return signed(tensors=[{"name": "a", "dtype": "U8", "shape": [0]}] * 500_001)


@case("more than 500000 sources")
def sources_of_a_manifest():
    return signed(sources=[{"path": "a", "size": 0, "sha256": "0" * 64}] * 500_001)


@case("more than 500000 folders")
def folders_of_a_manifest():
    return signed(folders=["a"] * 500_001)


@case("more than 256 requires")
def features():
    return signed(requires=["a"] * 257)


@case("larger than 4 TiB")
def payload():
    return signed(files=[{"path": "a", "size": (4 << 40) + 1}])


@case("too long")
def length_of_a_path():
    return signed(folders=["a" * 256])
