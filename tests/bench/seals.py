"""Times `seal` and `verify` of real weights in four shards, beside model-signing's library.

Usage: seals.py PFMT VENV. It downloads SmolLM2-1.7B-Instruct. The files lie in PFMT_BENCH_DIR
(default /dev/shm), where they need 11 GiB, or 2 GiB if PFMT_BENCH_LARGE=0 leaves out the model of
10 GiB.
"""

import os
import statistics
import sys
import time

from common import ROUNDS, compare, peak_mib, pfmt, remove, run, workplace
from packing import GIB, write_shards
from peers import Signed

PEER = "model-signing's library"


def seconds_of(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def time_beside_peer(folder):
    source = folder / "source"
    peer = Signed(folder, write_shards(source, GIB))
    seal, verify = pfmt("seal", source), pfmt("verify", source)
    peer.hashing.set_ignored_paths(paths=[source / "pfmt.seal"])
    run(seal)
    results = [
        compare("`seal`", PEER, 1.5, lambda: run(seal), lambda: seconds_of(peer.protect), 9),
        compare("`verify`", PEER, 0.75, lambda: run(verify), lambda: seconds_of(peer.verify), 9),
    ]
    remove(folder, source.name)
    return results


def measure_size(folder, gib):
    """For each command, the seconds for a GiB and the peak MiB."""
    source = folder / "source"
    size = sum(shard.stat().st_size for shard in write_shards(source, gib * GIB)) / GIB
    rows = {}
    for name in "seal", "verify":
        seconds = statistics.median(run(pfmt(name, source)) for _ in range(ROUNDS))
        rows[name] = seconds / size, peak_mib(folder, pfmt(name, source))
    remove(folder, source.name)
    return rows


def compare_sizes(folder):
    small, large = measure_size(folder, 1), measure_size(folder, 10)
    print("\n| Job | s/GiB at 1 GiB | At 10 GiB | Ratio | Peak MiB | |\n|---|---|---|---|---|---|")
    results = []
    for name, (seconds, peak) in large.items():
        ratio = seconds / small[name][0]
        results.append(ratio <= 1.2 and peak < 256)
        cells = f"{small[name][0]:.3f} | {seconds:.3f} | {ratio:.2f} | {peak:.0f}"
        print(f"| `{name}` | {cells} | {'met' if results[-1] else 'MISSED'} |")
    return results


def main():
    with workplace() as folder:
        results = time_beside_peer(folder)
        if os.environ.get("PFMT_BENCH_LARGE") != "0":
            results += compare_sizes(folder)
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
