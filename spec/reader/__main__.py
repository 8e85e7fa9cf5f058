"""Usage: python -m reader POLICY FILE...   It prints each file's verdict."""

import json
import sys
from pathlib import Path

from .container import read
from .rules import Json, Refusal


def verdict_of(file: bytes, policy: Json, attestations: bytes = b"") -> str:
    try:
        return "intact" if read(file, policy, attestations)[2] == file else "repairable"
    except Refusal as refusal:
        return refusal.verdict


def beside(path: str) -> bytes:
    lines = Path(f"{path}.intoto.jsonl")
    return lines.read_bytes() if lines.exists() else b""


def main() -> int | str | None:
    if len(sys.argv) < 3:
        return __doc__
    policy = json.loads(Path(sys.argv[1]).read_bytes())
    known = json.loads((Path(__file__).parents[1] / "policy.schema.json").read_bytes())
    if unknown := policy.keys() - known["properties"].keys():
        return f"the policy has rules that this reader does not know: {sorted(unknown)}"
    verdicts = [verdict_of(Path(path).read_bytes(), policy, beside(path)) for path in sys.argv[2:]]
    for path, verdict in zip(sys.argv[2:], verdicts, strict=True):
        print(f"{path!r}: {verdict}")
    return int(set(verdicts) != {"intact"})


if __name__ == "__main__":
    sys.exit(main())
