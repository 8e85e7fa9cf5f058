"""Times the refusal of input past each limit, under a cap of 1 GiB on memory.

Usage: limits.py PFMT VENV [CASE...]
"""

import contextlib
import os
import sys
import tempfile
import time

from common import PFMT, workplace
from oversized import CASES, refusal_of

TARGET_SECONDS = 1


def measure(parent, name, write, refusal):
    with tempfile.TemporaryDirectory(dir=parent) as folder, contextlib.chdir(folder):
        command = write()
        start = time.perf_counter()
        said = refusal_of(command)
        seconds = time.perf_counter() - start
    is_met = refusal in said and seconds <= TARGET_SECONDS
    verdict = "met" if is_met else "MISSED" if refusal in said else f"MISSED: {said[:200]!r}"
    print(
        f"| Refusing: {name} | {seconds:.2f} s | | | | {TARGET_SECONDS} s | {verdict} |", flush=True
    )
    return is_met


def main():
    os.environ["PFMT"] = str(PFMT)
    chosen = [case for case in CASES if not sys.argv[3:] or case[0] in sys.argv[3:]]
    with workplace() as folder:
        results = [measure(folder, *case[:3]) for case in chosen]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
