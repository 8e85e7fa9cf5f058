"""Runs a scanner of models, with its telemetry off."""

import os
import subprocess
import time

from common import VENV, pfmt

os.environ["PROMPTFOO_DISABLE_TELEMETRY"] = "1"

PEERS = VENV.with_name(f"{VENV.name}-scanners") / "bin"
SCANNERS = {
    "pfmt": lambda path: pfmt("audit", path),
    "picklescan": lambda path: [PEERS / "picklescan", "--path", path],
    "modelscan": lambda path: [PEERS / "modelscan", "--path", path],
    "modelaudit": lambda path: [PEERS / "modelaudit", "scan", "--no-cache", path],
}


def scan(name, path):
    """Its seconds, its peak MiB and its exit code."""
    report = path.parent / "peak"
    command = ["time", "--quiet", "--format=%M", f"--output={report}", *SCANNERS[name](path)]
    start = time.perf_counter()
    code = subprocess.run(command, capture_output=True).returncode
    return time.perf_counter() - start, int(report.read_text()) / 1024, code
