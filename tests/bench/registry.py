"""Times `push` and `pull` beside skopeo, with docker-registry on loopback.

Usage: registry.py PFMT VENV. It needs 6 GiB in PFMT_BENCH_DIR (default /dev/shm).
"""

import itertools
import sys

from common import compare, peak_mib, pfmt, remove, run, workplace, write_model
from servers import run_registry

LIMIT_MIB = 256
SKOPEO = ["skopeo", "--insecure-policy", "copy", "--quiet"]


def measure(folder, host):
    model, layout, output = folder / "model.pdm", f"oci:{folder}/layout:1", folder / "out.pdm"
    run(pfmt("pack", write_model(folder / "source", 1024), "-o", model))
    remove(folder, "source")
    run(pfmt("push", model, layout))
    names = (f"{host}/model-{number}:1" for number in itertools.count())

    def pushing(command, timer=run):
        remove(folder / "registry", "docker")
        return timer(command)

    def pulling(command, timer=run):
        remove(folder, "out*")
        return timer(command)

    def push():
        return pfmt("push", model, next(names), "--plain-http")

    def copy_up():
        return [*SKOPEO, "--dest-tls-verify=false", layout, f"docker://{next(names)}"]

    def peak(command):
        return peak_mib(folder, command)

    results = [
        compare("`push`, 1 GiB", "skopeo", 1, lambda: pushing(push()), lambda: pushing(copy_up()))
    ]
    last = push()
    peaks = [pushing(last, peak)]
    pull = pfmt("pull", last[3], "-o", output, "--plain-http")
    copy_down = [*SKOPEO, "--src-tls-verify=false", f"docker://{last[3]}", f"oci:{folder}/out:1"]
    results.append(
        compare("`pull`, 1 GiB", "skopeo", 1, lambda: pulling(pull), lambda: pulling(copy_down))
    )
    peaks.append(pulling(pull, peak))
    print("\nPeak MiB: `push` {:.0f}, `pull` {:.0f}".format(*peaks))
    return all(results) and max(peaks) < LIMIT_MIB


def main():
    with workplace() as folder, run_registry(folder / "registry") as host:
        return 0 if measure(folder, host) else 1


if __name__ == "__main__":
    sys.exit(main())
