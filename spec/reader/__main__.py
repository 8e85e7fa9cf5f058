"""Usage: python -m reader POLICY FILE...   It prints each file's verdict."""

import json
import sys
from pathlib import Path

from .container import read
from .rules import Json, Refusal


def verdict_of(file: bytes, policy: Json) -> str:
    try:
        return "intact" if read(file, policy)[2] == file else "repairable"
    except Refusal as refusal:
        return refusal.verdict


def main() -> int | str | None:
    if len(sys.argv) < 3:
        return __doc__
    policy = json.loads(Path(sys.argv[1]).read_bytes())
    verdicts = [verdict_of(Path(path).read_bytes(), policy) for path in sys.argv[2:]]
    for path, verdict in zip(sys.argv[2:], verdicts, strict=True):
        print(f"{path!r}: {verdict}")
    return int(set(verdicts) != {"intact"})


if __name__ == "__main__":
    sys.exit(main())
