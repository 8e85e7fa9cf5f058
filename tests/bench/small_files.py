"""Times the commands on 10,000 small files, beside `cp -r` and `sync`.

Usage: small_files.py PFMT VENV. Flushing is what is measured, so the files lie on a disk: in
PFMT_BENCH_DISK, or else in /var/tmp.
"""

import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from common import compare, pfmt, run, workplace

FILES = 10_000
FILES_IN_A_FOLDER = 100


def write_files(source):
    """Text of 100 to 4,000 bytes in each."""
    generator = random.Random(0)
    for index in range(FILES):
        path = source / str(index // FILES_IN_A_FOLDER) / f"{index}.txt"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(generator.randbytes(generator.randint(50, 2000)).hex())


def race(folder):
    source, packed, reference = folder / "source", folder / "m.pdm", f"oci:{folder}/layout:1"
    write_files(source)
    run(pfmt("pack", source, "-o", packed))
    run(pfmt("push", packed, reference))

    def output():
        """Nothing is removed between the rounds, because that slows the next files down."""
        os.sync()
        return Path(tempfile.mkdtemp(dir=folder), "out")

    def copy():
        return run(["cp", "-r", source, output()]) + run(["sync"])

    def unpack():
        unpacked = output()
        seconds = run(pfmt("unpack", packed, "-o", unpacked))
        subprocess.run(["diff", "-r", source, unpacked], check=True)
        return seconds

    rows = [
        ("unpack", 1.5, unpack),
        ("pack", None, lambda: run(pfmt("pack", source, "-o", output()))),
        ("verify", None, lambda: run(pfmt("verify", packed))),
        ("pull", None, lambda: run(pfmt("pull", reference, "-o", output()))),
    ]
    return [
        compare(f"`{name}` of {FILES:,} files", "`cp -r` and `sync`", target, ours, copy)
        for name, target, ours in rows
    ]


def main():
    disk = os.environ.get("PFMT_BENCH_DISK", "/var/tmp")
    with workplace(), tempfile.TemporaryDirectory(dir=disk) as folder:
        return 0 if all(race(Path(folder))) else 1


if __name__ == "__main__":
    sys.exit(main())
