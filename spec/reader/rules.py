"""Refusing a file, and taking typed members from JSON."""

from typing import Any

Json = dict[str, Any]
REQUIRED = object()


class Refusal(Exception):
    def __init__(self, verdict: str, cause: str) -> None:
        super().__init__(f"{verdict}: {cause}")
        self.verdict = verdict


def need(holds: object, cause: str, verdict: str = "malformed") -> None:
    if not holds:
        raise Refusal(verdict, cause)


def member(holder: object, name: str, kind: type, default: object = REQUIRED) -> Any:
    """A float may be written as an integer."""
    if not isinstance(holder, dict):
        raise Refusal("malformed", f"{name} is not in an object")
    if name not in holder and default is not REQUIRED:
        return default
    found = type(holder.get(name))
    need(found is kind or (found, kind) == (int, float), f"{name} is no {kind.__name__}")
    return holder[name]


def natural(holder: object, name: str, below: int = 2**63) -> int:
    number: int = member(holder, name, int)
    need(0 <= number < below, f"{name} is out of range")
    return number


def hexadecimal(holder: object, name: str, size: int) -> bytes:
    text = member(holder, name, str)
    need(len(text) == 2 * size and not text.lower().strip("0123456789abcdef"), f"{name} is not hex")
    return bytes.fromhex(text)


def divide_up(value: int, divisor: int) -> int:
    return -(-value // divisor)


def align(value: int, unit: int) -> int:
    return unit * divide_up(value, unit)
