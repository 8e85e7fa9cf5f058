"""Repair at real sizes, of damage that this file makes by itself, and a disk that really fills."""

import filecmp
import subprocess
from pathlib import Path

import numpy as np
import pytest

from conftest import binding

MIB = 1 << 20


def damaged_copies(good, random):
    """Yields a name and the bytes for each kind of damage that must be survived."""
    bits = np.unique(random.integers(8 * len(good), size=random.binomial(8 * len(good), 1e-3)))
    flipped = good.copy()
    np.bitwise_xor.at(flipped, bits // 8, (1 << bits % 8).astype(np.uint8))
    yield "flips", flipped

    size = len(good) * 8 // 100
    last = len(good) - size
    for index, start in enumerate(
        [0, last // 2, last * 9 // 10, last, *random.integers(last, size=4)]
    ):
        holed = good.copy()
        holed[start : start + size] = random.integers(256, size=size, dtype=np.uint8) * (index % 2)
        yield f"hole at {start}", holed
    yield "cut", good[: len(good) - len(good) * 8 // 100]

    # The manual's rule wants one end to be spared.
    spared = random.permutation([0, len(good) // 10])
    pieces = np.split(good, np.sort(random.integers(spared[0], len(good) - spared[1], size=5)))
    noise = random.integers(256, size=size // 3 + 1, dtype=np.uint8)
    edited = [pieces[0], noise, pieces[1], pieces[2][1:], noise[:13], pieces[3]]
    yield "shifts", np.concatenate([*edited, pieces[4][size // 4 :], pieces[4][-99:], pieces[5]])


def assert_repairs(pfmt, name):
    pfmt("verify", "bad.pdm", code=3)
    pfmt("repair", "bad.pdm")
    filecmp.clear_cache()
    assert filecmp.cmp("bad.pdm", "good.pdm", shallow=False), name


def assert_survives_everything(pfmt, rounds):
    good = np.fromfile("good.pdm", np.uint8)
    for seed in range(rounds):
        for name, damaged in damaged_copies(good, np.random.default_rng(seed)):
            damaged.tofile("bad.pdm")
            assert_repairs(pfmt, f"{name}, seed {seed}")
        report = pfmt("drill", "good.pdm", "-o", "bad.pdm", "--aimed", 50, "--seed", seed)
        assert report["changed_bytes"] == 50
        assert_repairs(pfmt, f"aimed flips, seed {seed}")


def test_resnet32_is_repaired(pfmt, data):
    pfmt("harden", data / "resnet32-d509ac18.th", "--arch", "cifar-resnet", "-o", "good.pdm")
    assert_survives_everything(pfmt, rounds=20)


def test_512_mib_is_repaired(pfmt):
    Path("source").write_bytes(np.random.default_rng(0).bytes(512 * MIB))
    pfmt("pack", "source", "-o", "good.pdm")
    Path("source").unlink()
    assert_survives_everything(pfmt, rounds=1)

    for name, start in ("bad.pdm", "10%"), ("copy.pdm", "38%"):
        pfmt("drill", "good.pdm", "--hole", "33%", "--at", start, "-o", name)
        assert pfmt("repair", name, code=1)["error"]["class"] == "unrepairable"
    assert binding.repair("bad.pdm", copies="copy.pdm").damage.repaired_chunks > 100
    assert filecmp.cmp("bad.pdm", "good.pdm", shallow=False)


@pytest.mark.parametrize(
    "command",
    [
        "pack ../source -o out",
        "repair worn.pdm -o out",
        "repair worn.pdm",
        "unpack worn.pdm -o out",
    ],
)
def test_a_full_disk_loses_nothing(pfmt, lack, command):
    Path("source").write_bytes(np.random.default_rng(0).bytes(2 * MIB))
    Path("small").mkdir()
    pfmt("pack", "source", "-o", "good.pdm")
    pfmt("drill", "good.pdm", "-o", "worn.pdm")

    def on_a_small_disk(script):
        mount = "mount -t tmpfs -o size=3m none small && cd small && cp ../worn.pdm . || exit 9;"
        words = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount + script, pfmt.path]
        return subprocess.run(words, capture_output=True, text=True, check=False)

    if (probe := on_a_small_disk("true")).returncode:
        lack(f"cannot mount a private tmpfs: {probe.stderr}")
    result = on_a_small_disk(f'"$0" {command}; echo $?; cmp worn.pdm ../worn.pdm && ls -A')
    assert "No space left" in result.stderr
    assert result.stdout.split() == ["2", "worn.pdm"]
