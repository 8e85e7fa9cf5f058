"""Times `push` and `pull` of 4 GiB of real bfloat16 weights, with docker-registry on loopback.

The peers move the source's files: skopeo as the layers of an artifact, and curl as plain downloads.
Usage: registry.py PFMT VENV. It needs 12 GiB in PFMT_BENCH_DIR (default /dev/shm).
"""

import hashlib
import itertools
import json
import sys

from common import compare, peak_mib, pfmt, remove, run, workplace
from packing import GIB, write_shards
from servers import run_registry, run_relay

LIMIT_MIB = 256
ROUNDS = 3
SKOPEO = ["skopeo", "--insecure-policy", "copy", "--quiet", "--preserve-digests"]
MANIFEST = "application/vnd.oci.image.manifest.v1+json"


def write_layout(folder, shards):
    """Moves the shards into an OCI layout, a layer each, and returns their digests."""
    (folder / "blobs/sha256").mkdir(parents=True)

    def store(path, media_type):
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        size = path.rename(folder / "blobs/sha256" / digest).stat().st_size
        return {"mediaType": media_type, "digest": f"sha256:{digest}", "size": size}

    def store_json(document, media_type):
        (folder / "next").write_text(json.dumps(document))
        return store(folder / "next", media_type)

    layers = [store(shard, "application/vnd.cncf.model.weight.v1.raw") for shard in shards]
    config = store_json({}, "application/vnd.cncf.model.config.v1+json")
    manifest = {"schemaVersion": 2, "mediaType": MANIFEST, "config": config, "layers": layers}
    index = {"schemaVersion": 2, "manifests": [store_json(manifest, MANIFEST)]}
    (folder / "index.json").write_text(json.dumps(index))
    (folder / "oci-layout").write_text('{"imageLayoutVersion": "1.0.0"}')
    return [layer["digest"] for layer in layers]


def measure(folder, host):
    model, output = folder / "model.pdm", folder / "out.pdm"
    shards = write_shards(folder / "source", 4 * GIB)
    run(pfmt("pack", folder / "source", "-o", model))
    digests = write_layout(folder / "layout", shards)
    names = (f"model-{number}" for number in itertools.count())

    def push(name):
        return pfmt("push", model, f"{host}/{name}:1", "--plain-http")

    def copy_up(name):
        target = f"docker://{host}/{name}:1"
        return [*SKOPEO, "--dest-tls-verify=false", f"oci:{folder}/layout", target]

    def pushing(command):
        remove(folder / "registry", "docker")
        return run(command(next(names)))

    def pulling(command):
        remove(folder, "out*")
        return run(command)

    rounds = lambda: pushing(push), lambda: pushing(copy_up), ROUNDS
    results = [compare("`push`, 4 GiB", "skopeo", 0.8, *rounds)]
    remove(folder / "registry", "docker")
    run(copy_up("plain"))
    remove(folder, "layout")
    peaks = [peak_mib(folder, push("ours"))]
    remove(folder, model.name)

    def pull(server):
        return pfmt("pull", f"{server}/ours:1", "-o", output, "--plain-http")

    source = f"docker://{host}/plain:1"
    copy_down = [*SKOPEO, "--src-tls-verify=false", source, f"oci:{folder}/out:1"]
    rounds = lambda: pulling(pull(host)), lambda: pulling(copy_down), ROUNDS
    results.append(compare("`pull`, verified", "skopeo", 0.4, *rounds))
    with run_relay(host, 100e6) as link:
        curl = ["curl", "--fail", "--no-progress-meter", "--noproxy", "*", "--parallel"]
        for number, digest in enumerate(digests):
            curl += ["-o", folder / f"out-{number}", f"http://{link.host}/v2/plain/blobs/{digest}"]
        rounds = lambda: pulling(pull(link.host)), lambda: pulling(curl), 1
        results.append(compare("`pull`, verified, at 100 MB/s", "curl", 0.75, *rounds))
    remove(folder, "out*")
    peaks.append(peak_mib(folder, pull(host)))
    print("\nPeak MiB: `push` {:.0f}, `pull` {:.0f}".format(*peaks))
    return all(results) and max(peaks) < LIMIT_MIB


def main():
    with workplace() as folder, run_registry(folder / "registry") as host:
        return 0 if measure(folder, host) else 1


if __name__ == "__main__":
    sys.exit(main())
