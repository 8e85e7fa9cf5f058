"""Usage: python -m reader POLICY PATH...   It prints the verdict on each .pdm or sealed path."""

import json
import sys
from pathlib import Path

from .container import read
from .rules import Json, Refusal
from .seals import content_of, read_sealed, seal_of


def verdict_of(file: bytes, policy: Json, attestations: bytes = b"") -> str:
    try:
        return "intact" if read(file, policy, attestations)[2] == file else "repairable"
    except Refusal as refusal:
        return refusal.verdict


def beside(path: str) -> bytes:
    lines = Path(f"{path}.intoto.jsonl")
    return lines.read_bytes() if lines.exists() else b""


def verdict_at(path: Path, policy: Json) -> str:
    if (seal := seal_of(path)) is None:
        return verdict_of(path.read_bytes(), policy, beside(str(path)))
    try:
        published = read_sealed(seal, policy, beside(str(seal)))
    except Refusal as refusal:
        return refusal.verdict
    is_intact = all(content_of(file) == content for file, content in published.items())
    return "intact" if is_intact else "repairable"


def main() -> int | str | None:
    if len(sys.argv) < 3:
        return __doc__
    policy = json.loads(Path(sys.argv[1]).read_bytes())
    known = json.loads((Path(__file__).parents[1] / "policy.schema.json").read_bytes())
    if unknown := policy.keys() - known["properties"].keys():
        return f"the policy has rules that this reader does not know: {sorted(unknown)}"
    verdicts = [verdict_at(Path(path), policy) for path in sys.argv[2:]]
    for path, verdict in zip(sys.argv[2:], verdicts, strict=True):
        print(f"{path!r}: {verdict}")
    return int(set(verdicts) != {"intact"})


if __name__ == "__main__":
    sys.exit(main())
