"""Ed25519, as strictly as the section "Signing" asks."""

from contextlib import suppress

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey


def is_weak(point: bytes) -> bool:
    p, y = 2**255 - 19, int.from_bytes(point, "little") % 2**255
    return y >= p or y * (y**2 - 1) * (121665 * y**4 - 121666 * (2 * y**2 - 1)) % p == 0


def has_signed(key: bytes, signature: bytes, message: bytes) -> bool:
    if is_weak(key) or is_weak(signature[:32]):
        return False
    with suppress(InvalidSignature):
        Ed25519PublicKey.from_public_bytes(key).verify(signature, message)
        return True
    return False
