"""Times `ls` of 200 tags in docker-registry on loopback, and counts the bytes that it moves.

The peer is curl, on as many connections. It gets the tags and their manifests, and so neither
checks a signature nor finds an approval. Usage: listing.py PFMT VENV.
"""

import json
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from common import MIB, compare, pfmt, run, workplace
from servers import run_registry, run_relay

TAGS = 200
MODEL_MIB = 1
CURL = ["curl", "--fail", "--no-progress-meter", "--noproxy", "*"]
ACCEPT = "Accept: application/vnd.oci.image.manifest.v1+json"


def publish(folder, host):
    """Gives the size of all models. Each tag is another release, and has an attestation."""
    source = folder / "weights.txt"
    source.write_text(random.Random(0).randbytes(MODEL_MIB * MIB).hex())

    def publish_one(release):
        model = folder / f"v{release}.pdm"
        run(pfmt("pack", source, "--release", str(release), "-o", model))
        run(pfmt("attest", model))
        run(pfmt("push", model, f"{host}/net:v{release}", "--plain-http"))
        size = model.stat().st_size
        model.unlink()
        return size

    with ThreadPoolExecutor(4) as pool:
        return sum(pool.map(publish_one, range(1, TAGS + 1)))


def list_with_pfmt(host):
    return run(pfmt("ls", f"{host}/net", "--plain-http"))


def list_with_curl(host):
    base = f"http://{host}/v2/net"
    manifests = ["--parallel", "--parallel-max", "4", "-H", ACCEPT, f"{base}/manifests/v[1-{TAGS}]"]
    return run([*CURL, f"{base}/tags/list"]) + run([*CURL, *manifests])


def main():
    with workplace() as folder, run_registry(folder / "registry") as host:
        size = publish(folder, host)
        listed = subprocess.check_output(pfmt("ls", f"{host}/net", "--plain-http", "--json"))
        found = [(row["release"], row["attestation_count"]) for row in json.loads(listed)["models"]]
        assert found == [(release, 1) for release in range(1, TAGS + 1)]
        rounds = lambda: list_with_pfmt(host), lambda: list_with_curl(host)
        compare(f"`ls`, {TAGS} tags", "curl, manifests alone", None, *rounds)
        with run_relay(host) as link:
            list_with_pfmt(link.host)
            ours = link.take_count()
            list_with_curl(link.host)
            theirs = link.take_count()
    print(f"\nMiB moved: `ls` {ours / MIB:.2f}, curl {theirs / MIB:.2f}; stored {size / MIB:.0f}")
    return 0 if ours < TAGS * 48 * 1024 else 1


if __name__ == "__main__":
    sys.exit(main())
