"""Repairs mixed damage all over a file of 256 MiB, and times the refusal of hopeless damage.

Usage: damage.py PFMT VENV. The files lie in PFMT_BENCH_DIR (default /dev/shm), and need 2 GiB.
"""

import filecmp
import statistics
import subprocess
import sys
import time

import numpy as np

from common import MIB, compare, pfmt, run, workplace

MIXTURES = [(4, 1e-5), (2, 1e-4), (4, 5e-4)]
HOPELESS = {
    "one flip in 200 bits": ("--flips", "5e-3"),
    "one flip in 100 bits": ("--flips", "1e-2"),
    "20% of zeros": ("--hole", "20%"),
    "20% of junk": ("--junk", "20%"),
    "90% of junk": ("--junk", "90%"),
    "20% of junk beside one flip in 10,000": ("--junk", "20%", "--flips", "1e-4"),
    "20% removed": ("--remove", "20%"),
    "30% cut off": ("--cut", "30%"),
}


def drill(good, *words):
    bad = good.with_name("bad.pdm")
    run(pfmt("drill", good, "-o", bad, "--force", *words))
    return bad


def refuse(bad):
    start = time.perf_counter()
    code = subprocess.run(pfmt("verify", bad), capture_output=True, check=False).returncode
    assert code == 1, f"verify exits with {code}"
    return time.perf_counter() - start


def time_refusal(good, title, words):
    bad = drill(good, *words)
    intact = pfmt("verify", good)
    return compare(title, "`verify`, intact", 5, lambda: refuse(bad), lambda: run(intact))


def repair_everywhere(good, title, percent, rate):
    places, seconds = (0, 1, 25, 50, 75, 86, 92, 100 - percent), []
    for seed, place in enumerate(places):
        junk = f"{percent}%@{place}%"
        bad = drill(good, "--junk", junk, "--flips", str(rate), "--seed", str(seed))
        start = time.perf_counter()
        subprocess.run(pfmt("repair", bad), check=False)
        elapsed = time.perf_counter() - start
        filecmp.clear_cache()
        if filecmp.cmp(bad, good, shallow=False):
            seconds.append(elapsed)
    median = statistics.median(seconds) if seconds else float("nan")
    print(f"| {percent}% | {rate:g} | {title} | {len(seconds)} of {len(places)} | {median:.2f} s |")
    return len(seconds) == len(places)


def main():
    with workplace() as folder:
        source = folder / "source.npy"
        np.save(source, np.random.default_rng(0).integers(256, size=256 * MIB, dtype=np.uint8))
        forms = {"default": folder / "good.pdm", "`--no-compress`": folder / "plain.pdm"}
        run(pfmt("pack", source, "-o", forms["default"]))
        run(pfmt("pack", source, "-o", forms["`--no-compress`"], "--no-compress"))
        results = [time_refusal(forms["default"], *each) for each in HOPELESS.items()]
        print("\n| Junk | Flips | Form | Repaired | `repair` |\n|---|---|---|---|---|")
        for percent, rate in MIXTURES:
            # Without compression, the rule holds for each 128 MiB.
            titles = list(forms) if rate < 5e-4 else ["default"]
            results += [repair_everywhere(forms[each], each, percent, rate) for each in titles]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
