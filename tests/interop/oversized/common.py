"""The list of the cases, and what they share."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[3]
VECTORS, FROZEN = ROOT / "spec/vectors", ROOT / "tests/frozen/format-1"
MIB = 1 << 20
CAP = ["prlimit", f"--as={1 << 30}"]
HARDEN = "harden m --no-kcr -o out"

# Each has its name, its function, a part of the refusal, and whether it is quick to write.
CASES = []


def case(refusal, quick=True):
    def register(write):
        CASES.append((write.__name__.replace("_", " "), write, refusal, quick))

    return register


def write(content, size=0, name="m"):
    """The rest of the size is a hole."""
    Path(name).write_bytes(content)
    os.truncate(name, max(size, len(content)))


def refusal_of(command):
    """What the program says under the cap on memory, if it refuses."""
    words = [*CAP, os.environ["PFMT"], *command.split(), "--threads", "2"]
    result = subprocess.run(words, capture_output=True, text=True, start_new_session=True)
    said = result.stdout + result.stderr
    return said if result.returncode in (1, 2) else f"exit {result.returncode}"
