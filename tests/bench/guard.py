"""Times the guard's scan beside plain reading, and what its background thread costs a model.

Usage: guard.py PFMT VENV. It downloads SmolLM2-135M-Instruct.
"""

import ctypes
import random
import statistics
import sys
import time
import warnings
from functools import partial

import numpy as np
import torch
import transformers

import pfmt
from common import MIB, THREADS, compare, workplace

SMOLLM2 = "HuggingFaceTB/SmolLM2-135M-Instruct"
TOKENS = 32


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure_scan():
    """memchr, for a byte that is not there, reads memory and does nothing else."""
    values = np.random.default_rng(0).integers(1, 256, 1024 * MIB, np.uint8)
    address, size = ctypes.c_void_p(values.ctypes.data), ctypes.c_size_t(values.nbytes)
    read = partial(seconds, partial(ctypes.CDLL(None).memchr, address, 0, size))
    with pfmt.guard({"values": values}, None, threads=1) as guard:
        yield compare(
            "A scan of 1 GiB, 1 thread", "memchr", 1 / 0.7, partial(seconds, guard.check), read, 11
        )
        share = guard.info.overhead / guard.info.size
        print(f"| The guard holds {share:.1%} more memory | | | | | 16% | |")
        yield share <= 0.16


def time_to_notice(guard, weights):
    """The moment of a flip, and its place, are random."""
    time.sleep(random.uniform(0, guard.info.scan_seconds))
    guard.hits.clear()
    (value,) = random.choices(weights, [each.numel() for each in weights])
    value.view(-1).view(torch.uint8)[random.randrange(value.nbytes)] ^= 1
    start = time.perf_counter()
    while not guard.hits:
        time.sleep(0.005)
    return time.perf_counter() - start


def measure_generation():
    torch.set_num_threads(THREADS)
    model = transformers.AutoModelForCausalLM.from_pretrained(SMOLLM2, dtype=torch.float32)
    prompt = torch.arange(100, 116)[None]
    generate = partial(
        model.generate, prompt, min_new_tokens=TOKENS, max_new_tokens=TOKENS, do_sample=False
    )
    generate()
    with pfmt.guard(model, None) as guard:

        def timed(interval):
            guard.schedule(interval)
            return seconds(generate)

        title = f"SmolLM2-135M, {TOKENS} tokens, with the background scan"
        yield compare(title, "Without", 1.03, partial(timed, 1), partial(timed, None), 41)
        guard.schedule(1)
        while not guard.info.background_scans:
            generate()
        period = guard.info.scan_seconds
        warnings.simplefilter("ignore", pfmt.RepairWarning)
        delays = [
            time_to_notice(guard, [each.data for each in model.parameters()]) for _ in range(11)
        ]
        median, worst = statistics.median(delays), max(delays)
        print(f"\nA scan of {guard.info.size / MIB:.0f} MiB takes {period:.1f} s beside the model.")
        print(f"11 flips were undone after a median of {median:.1f} s, and at most {worst:.1f} s.")


if __name__ == "__main__":
    with workplace():
        results = [*measure_scan(), *measure_generation()]
    sys.exit(0 if all(results) else 1)
