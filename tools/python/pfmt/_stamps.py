"""A release, labels and an expiry, between Python's types and the library's."""

import math
from collections.abc import Mapping
from ctypes import byref, c_char_p, c_uint64, pointer
from datetime import datetime, timedelta, timezone
from numbers import Integral, Real
from typing import Any

from pfmt import _structs as c
from pfmt._library import call, encode
from pfmt.errors import UsageError

Duration = str | float | timedelta
Labels = Mapping[str, str]

LARGEST = 2**64 - 1  # ctypes would wrap a larger number, and the library refuses this one


def lifetime_of(expires: Duration | None) -> int:
    """In seconds, where 0 is for ever."""
    if expires is None:
        return 0
    if isinstance(expires, str):
        parsed = c_uint64()
        call("parse_duration", byref(parsed), encode(expires))
        seconds: Any = parsed.value
    else:
        seconds = expires.total_seconds() if isinstance(expires, timedelta) else expires
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not float(seconds) > 0:
        raise UsageError(
            f"expires cannot be {expires!r}",
            hint='give a duration from now, such as "7d", a number of seconds or a timedelta',
        )
    return math.ceil(min(float(seconds), LARGEST))


def label_texts(labels: object) -> list[bytes | None]:
    if not isinstance(labels, Mapping):
        raise UsageError('labels are a dict, such as {"team": "vision"}')
    for key, value in labels.items():
        if not isinstance(key, str) or not isinstance(value, str) or "=" in key:
            raise UsageError(
                f"a label cannot be {key!r}: {value!r}",
                hint='its key and its value must be strings, and its key cannot have "="',
            )
    return [encode(f"{key}={value}") for key, value in labels.items()]


def stamp_of(release: int | None, labels: Labels | None, expires: Duration | None) -> Any:
    """A pointer to a pfmt_stamp."""
    number: Any = 0 if release is None else release
    if isinstance(number, bool) or not isinstance(number, Integral) or int(number) < 0:
        raise UsageError(f"a release is a whole number, and not {release!r}")
    texts = label_texts({} if labels is None else labels)
    stamp = c.Stamp(
        release=min(int(number), LARGEST),
        labels=(c_char_p * len(texts))(*texts),
        label_count=len(texts),
        lifetime=lifetime_of(expires),
    )
    return pointer(stamp)


def moment_of(seconds: int) -> datetime | None:
    return datetime.fromtimestamp(seconds, timezone.utc) if seconds else None
