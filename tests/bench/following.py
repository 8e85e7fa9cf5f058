"""Measures what following a policy adds to opening a model, within the maximum age.

Usage: following.py PFMT VENV. The comparison is with a keyring that trusts the same signer.
The times are short, so each is the median of 101.
"""

import ctypes
import importlib
import json
import os
import random
import statistics
import subprocess
import sys
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
from safetensors.numpy import save_file

from common import PFMT, pfmt, run, workplace

ROUNDS = 101
TARGETS = {0: 0.002, 10_000: 0.020}


class Counted(SimpleHTTPRequestHandler):
    def log_request(self, *_):
        self.server.count += 1


def median_seconds(action, homes):
    """Alternates between the two keyrings, so that both meet the same load."""

    def timed(home):
        os.environ["PFMT_HOME"] = str(home)
        start = time.perf_counter()
        action()
        return time.perf_counter() - start

    rounds = [[*map(timed, homes)] for _ in range(ROUNDS)]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def measure(folder, server, binding):
    model, export, policy = folder / "m.pdm", folder / "export.json", folder / "policy.json"
    publisher, follower, trusting = (
        os.environ["PFMT_HOME"],
        folder / "follower",
        folder / "trusting",
    )
    save_file({"weight": np.ones(1000, np.float32)}, folder / "m.safetensors")
    run(pfmt("pack", folder / "m.safetensors", "-o", model))
    export.write_bytes(subprocess.check_output(pfmt("key", "export")))
    os.environ["PFMT_HOME"] = str(trusting)
    run(pfmt("key", "trust", export))

    def open_in_python():
        with binding.safe_open(model, "numpy"):
            pass

    generator, is_met = random.Random(0), True
    for count, target in TARGETS.items():
        revoked = [f"pdm:{generator.randbytes(32).hex()}" for _ in range(count)]
        rules = json.loads(export.read_text()) | {"revoked_artifacts": revoked}
        policy.write_text(json.dumps(rules, indent=2))
        os.environ["PFMT_HOME"] = publisher
        run(pfmt("policy", "publish", policy, folder / "policy.pdm", "--expires", "1h"))
        os.environ["PFMT_HOME"] = str(follower)
        place = f"http://127.0.0.1:{server.server_port}/policy.pdm"
        run(pfmt("policy", "follow", place, "--root", export, "--plain-http", "--max-age", "1h"))
        for title, action in (
            ("safe_open", open_in_python),
            ("verify", partial(run, pfmt("verify", model))),
        ):
            server.count = 0
            ours, plain = median_seconds(action, [follower, trusting])
            is_good = ours - plain <= target and server.count == 0
            is_met &= is_good
            print(
                f"| `{title}`, following, {count:,} revoked | {ours * 1000:.2f} ms "
                f"| not following | {plain * 1000:.2f} ms "
                f"| {(ours - plain) * 1000:+.2f} ms, {server.count} requests "
                f"| +{target * 1000:.0f} ms | {'met' if is_good else 'MISSED'} |",
                flush=True,
            )
    return is_met


def main():
    ctypes.CDLL(str(PFMT.with_name("libpfmt.so.1")))
    sys.path.insert(0, str(Path(__file__).parents[2] / "tools/python"))
    with workplace() as folder:
        server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Counted, directory=folder))
        server.count = 0
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return measure(folder, server, importlib.import_module("pfmt"))


if __name__ == "__main__":
    sys.exit(not main())
