"""Repair of seals on a disk without room, among odd files, and by the second reader."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from reader.__main__ import verdict_at
from reader.container import read
from reader.seals import read_sealed

MIB = 1 << 20


def make_folder(*sizes):
    random = np.random.default_rng(0)
    Path("m/sub").mkdir(parents=True)
    Path("m/config.json").write_text('{"a": 1}\n')
    Path("m/sub/empty").touch()
    for number, size in enumerate(sizes):
        Path(f"m/{number}.dat").write_bytes(random.bytes(size))


def contents():
    return {path: path.read_bytes() for path in Path("m").rglob("*") if path.is_file()}


def overwrite(path, offset, size):
    np.memmap(path)[offset : offset + size] = 0xEE


def flip(path, one_in):
    content = np.memmap(path)
    bits = np.random.default_rng(1).integers(8 * len(content), size=8 * len(content) // one_in)
    content[bits // 8] ^= (1 << bits % 8).astype(np.uint8)


@pytest.fixture
def policy(pfmt):
    return json.loads(subprocess.check_output([pfmt.path, "key", "export"]))


def test_a_disk_with_one_mib_free_is_enough(pfmt, lack):
    """The flips change more rows than a reader keeps in memory."""
    make_folder(70 * MIB, 70 * MIB)
    pfmt("seal", "m", "--rate", "0.9")
    size = sum(path.stat().st_size for path in Path("m").rglob("*")) + MIB
    Path("small").mkdir()

    def on_a_small_disk(script):
        mount = f"mount -t tmpfs -o size={size} none small && cd small || exit 9;"
        words = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount + script, pfmt.path]
        variables = os.environ | {"TMPDIR": str(Path("small").resolve())}
        return subprocess.run(words, capture_output=True, text=True, env=variables)

    if (probe := on_a_small_disk("true")).returncode:
        lack(f"cannot mount a private tmpfs: {probe.stderr}")
    shutil.copy("m/0.dat", "0.dat")
    shutil.copy("m/1.dat", "1.dat")
    flip("0.dat", 30_000)
    flip("1.dat", 30_000)
    mend = '"$0" verify . >&2; echo $?; "$0" repair . >&2 && diff -r . ../m && echo mended;'
    result = on_a_small_disk(
        f"cp -R ../m/config.json ../m/sub ../m/pfmt.seal ../?.dat .; {mend} rm config.json;"
        f"dd if=../1.dat of=0.dat bs=1M seek=9 count=3 conv=notrunc; {mend}"
    )
    assert result.stdout.split() == 2 * ["3", "mended"], result.stderr


@pytest.mark.parametrize(
    ("options", "size"), [((), 300_000), (("--rate", "0.9", "--block", "64"), 5 * MIB)]
)
def test_the_second_reader_repairs_as_libpfmt_does(pfmt, policy, options, size):
    """The larger folder has three stripes."""
    make_folder(size // 3, size - size // 3)
    pfmt("seal", "m", *options)
    good = contents()
    assert verdict_at(Path("m"), policy) == "intact"
    overwrite("m/1.dat", 1000, size // 50)
    Path("m/config.json").unlink()
    assert read_sealed(Path("m/pfmt.seal"), policy) == good
    pfmt("repair", "m")
    assert contents() == good


def test_the_second_reader_takes_a_compressed_file_with_the_new_codes(pfmt, policy):
    make_folder(100_000)
    pfmt("pack", "m", "--rate", "1", "-o", "bare.pdm")
    assert verdict_at(Path("bare.pdm"), policy) == "intact"
    pfmt("pack", "m", "--rate", "0.97", "-o", "light.pdm")
    pfmt("drill", "light.pdm", "--hole", "2%", "--at", "50%", "-o", "bad.pdm")
    assert read(Path("bad.pdm").read_bytes(), policy)[2] == Path("light.pdm").read_bytes()


def test_swapped_files_are_left_for_the_user_to_rename(pfmt):
    make_folder(MIB, MIB)
    pfmt("seal", "m")
    swap = "mv m/0.dat x && mv m/1.dat m/0.dat && mv x m/1.dat"
    subprocess.run(swap, shell=True, check=True)
    swapped = contents()
    assert "names back" in pfmt("repair", "m", code=2)["error"]["hint"]
    assert contents() == swapped
    subprocess.run(swap, shell=True, check=True)
    pfmt.text("verify", "m")


def test_more_files_are_mended_than_are_open_at_once(pfmt):
    make_folder(*210 * [10_000])
    pfmt("seal", "m")
    good = contents()
    for number in range(210):
        flip(f"m/{number}.dat", 80_000)
    pfmt("repair", "m")
    assert contents() == good


def test_a_fifo_is_never_opened(pfmt, policy):
    make_folder(1000)
    pfmt("seal", "m")
    Path("m/config.json").unlink()
    os.mkfifo("m/config.json")
    pfmt.text("verify", "m", code=3)
    assert verdict_at(Path("m"), policy) == "repairable"
    assert "move it away" in pfmt("repair", "m", code=2)["error"]["hint"]
    Path("m/config.json").rename("m/sub/pipe")
    assert pfmt("repair", "m", code=1)["error"]["class"] == "tampered"
    assert verdict_at(Path("m"), policy) == "tampered"
    Path("m/sub/pipe").unlink()
    pfmt.text("verify", "m")
