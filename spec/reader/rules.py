"""Refusing a file, and taking typed members from JSON."""

import json
from typing import Any

Json = dict[str, Any]
REQUIRED = object()
LAST_MOMENT = 253402300799


class Refusal(Exception):
    def __init__(self, verdict: str, cause: str) -> None:
        super().__init__(f"{verdict}: {cause}")
        self.verdict = verdict


def need(holds: object, cause: str, verdict: str = "malformed") -> None:
    if not holds:
        raise Refusal(verdict, cause)


def count_values(text: bytes) -> int:
    return sum(map(text.count, b",[{"))


def load_json(text: bytes) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> Json:
        need(len(dict(pairs)) == len(pairs), "two members have one name")
        return dict(pairs)

    def integer(digits: str) -> int:
        need(-(2**63) <= int(digits) < 2**63, "an integer is too large")
        return int(digits)

    try:
        need(b"\\u0000" not in text.replace(b"\\\\", b""), "a string holds U+0000")
        document = json.loads(text.decode(), object_pairs_hook=unique, parse_int=integer)
        json.dumps(document, allow_nan=False, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise Refusal("malformed", f"the JSON cannot be read: {error}") from None
    return document


def listed(policy: Json, name: str) -> list[str]:
    return [entry.lower() for entry in policy.get(name, [])]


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
