"""How much plain damage is repaired, beside par2. A wrong file ends the evaluation."""

import sys
from pathlib import Path

import numpy as np
import xxhash

from deployment import Deployment

PAR2 = Path(sys.executable).with_name("par2")
LEVELS = {
    "flips": (1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 2e-3, 3e-3, 4e-3, 5e-3, 7e-3, 1e-2),
    "hole": tuple(percent / 100 for percent in range(2, 30, 2)),
}
CODES = [(rate, block) for rate in (0.75, 0.875, 0.9) for block in (64, 128, 256)]

# Rows with a flip in each of some codewords, and how many of those rows get a matching check.
AIMED = [(50, 1, 0), (200, 1, 0), (50, 1, 1), (36, 2, 1), (16, 3, 2), (50, 1, 25), (50, 2, 25)]


def damage(data, kind, level, seed):
    random, data = np.random.default_rng(seed), data.copy()
    if kind == "hole":
        size = round(level * len(data))
        data[random.integers(len(data) - size) :][:size] = 0
        return data
    bits = random.choice(8 * len(data), random.binomial(8 * len(data), level), replace=False)
    np.bitwise_xor.at(data, bits // 8, (1 << bits % 8).astype(np.uint8))
    return data


def is_repaired(victim, file):
    repaired = victim.repair(file)
    assert repaired is None or np.array_equal(repaired, victim.file), "a wrong file was accepted"
    return repaired is not None


class Par2:
    """The same payload and its recovery files, which are damaged as if they lay end to end."""

    def __init__(self, victim, blocks):
        self.victim, self.folder = victim, victim.folder / f"par2-{blocks}"
        self.folder.mkdir()
        victim.payload.tofile(self.folder / "data")
        assert self.run("create", "-r14", "-n1", f"-b{blocks}", self.folder / "data") == 0
        self.files = {path: np.fromfile(path, np.uint8) for path in sorted(self.folder.iterdir())}
        self.file = np.concatenate([*self.files.values()])

    def run(self, verb, *words):
        return self.victim.command(PAR2, verb, "-qq", "-t1", *words).returncode

    def is_repaired(self, data):
        for path in self.folder.iterdir():
            path.unlink()
        for path, content in self.files.items():
            data[: len(content)].tofile(path)
            data = data[len(content) :]
        self.run("repair", self.folder / "data.par2")
        result = self.folder / "data"
        return result.exists() and result.read_bytes() == self.victim.payload.tobytes()


def run_curves(plan):
    victim = Deployment(plan, plan.main, plan.seeds[0])
    tools = {"pfmt": (victim.file, lambda file: is_repaired(victim, file))}
    for blocks in 200, 2000:
        peer = Par2(victim, blocks)
        tools[f"par2, {blocks:,} blocks"] = peer.file, peer.is_repaired

    def measure(file, repairs):
        seeds = range(plan.repairs)
        return {
            kind: np.mean(
                [[repairs(damage(file, kind, each, n)) for each in levels] for n in seeds], 0
            )
            for kind, levels in LEVELS.items()
        }

    return [
        {
            "kind": "curve",
            "tool": name,
            "size": len(tool[0]) / len(victim.payload),
            "levels": LEVELS,
        }
        | plan.store.recall(("curve", tool[0], plan.repairs), lambda tool=tool: measure(*tool))
        for name, tool in tools.items()
    ]


def run_code(plan, rate, block):
    """The highest levels up to which every trial is repaired."""
    victim = Deployment(plan, plan.main, plan.seeds[0], ("--rate", rate, "--block", block))

    def limit(kind):
        reached = 0
        for level in LEVELS[kind]:
            files = (damage(victim.file, kind, level, seed) for seed in range(plan.repairs))
            if not all(is_repaired(victim, file) for file in files):
                break
            reached = level
        return reached

    key = ("code", victim.file, plan.repairs)
    limits = plan.store.recall(key, lambda: {kind: limit(kind) for kind in LEVELS})
    size = len(victim.file) / len(victim.payload)
    return [{"kind": "code", "rate": rate, "block": block, "size": size, **limits}]


def aim(victim, row_count, codewords, hidden, seed):
    random, payload = np.random.default_rng(seed), victim.payload.copy()
    rows = payload.reshape(-1, victim.row_size)
    chosen = random.choice(len(rows), row_count, replace=False)
    for column in random.choice(victim.row_size, codewords, replace=False):
        rows[chosen, column] ^= 0x80
    file = victim.overwritten(payload)
    checks = file[victim.layout["checks_offset"] :][: 8 * len(rows)].view("<u8")
    first = int.from_bytes(bytes.fromhex(victim.manifest["code"]["seed"]), "little")
    for row in chosen[:hidden].tolist():
        checks[row] = xxhash.xxh3_64_intdigest(rows[row].tobytes(), (first + row) % 2**64)
    return file


def run_aimed(plan):
    victim = Deployment(plan, plan.main, plan.seeds[0])
    records = []
    for shape in AIMED:
        files = [aim(victim, *shape, seed) for seed in range(plan.repairs)]
        flips = np.mean([np.unpackbits(file ^ victim.file).sum() for file in files])
        repaired = np.mean([is_repaired(victim, file) for file in files])
        records.append({"kind": "aimed", "shape": shape, "flips": flips, "repaired": repaired})
    return records
