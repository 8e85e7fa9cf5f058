"""Writes what a user of this release could have stored, into a new folder.

Usage: freeze.py FOLDER [--models]. Run it once for each release that changes a stored format. With
--models it leaves out the key stores. Its keys are public, so trust them for nothing.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import onnx
from safetensors.torch import load_file, save_file

from conftest import ROOT, Program
from test_onnx_random import Graph
from test_stores import MODULE, PASSPHRASE, PIN, Tpm, add_token

pfmt = Program()
FIXTURES = ROOT / "fixtures"


def write_keys(scratch):
    """A key in each store, and a file that only its secret can put back in order."""
    Path("tokens").mkdir()
    (scratch / "softhsm.conf").write_text(f"directories.tokendir = {Path('tokens').resolve()}\n")
    os.environ.update(SOFTHSM2_CONF=str(scratch / "softhsm.conf"), PFMT_PIN=PIN)
    add_token("signing")
    tpm = Tpm(scratch)
    tpm.start()
    os.environ.update(PFMT_TCTI=tpm.tcti, PFMT_PASSPHRASE=PASSPHRASE)
    token = f"pkcs11:token=signing?module-path={MODULE}"
    for name, store in ("passphrase", "passphrase"), ("tpm", "tpm"), ("pkcs11", token):
        pfmt("key", "new", name, "--store", store)
        pfmt("harden", scratch / "graph.onnx", "--key", name, "-o", f"{name}.pdm")
    tpm.stop()
    shutil.copy(scratch / "tpm2-00.permall", ".")


def write_models(scratch):
    folder = scratch / "folder"
    shutil.copytree(FIXTURES / "samples", folder / "samples")
    weights = load_file(FIXTURES / "fashion-resnet8.safetensors")
    first = {
        name: weights[name] for name in ("conv1.weight", "bn1.bias", "bn1.num_batches_tracked")
    }
    save_file(first | {"half": weights["linear.weight"].bfloat16()}, folder / "model.safetensors")
    pfmt("pack", FIXTURES / "fashion-vit", "-o", "floats.pdm")
    pfmt("pack", folder, "--rate", 0.75, "--block", 64, "-o", "packed.pdm")
    pfmt("harden", folder, "--no-kcr", "--bits", 16, "--per-tensor", "-o", "16-bit.pdm")
    pfmt("harden", scratch / "graph.onnx", "--bits", "keep", "--block", 256, "-o", "onnx.pdm")
    pfmt("harden", FIXTURES / "fashion-vit", "--bits", 6, "--rate", 0.9, "-o", "vit.pdm")
    pfmt(
        *("harden", FIXTURES / "fashion-resnet8.safetensors", "--arch", "cifar-resnet"),
        *("--size", 28, "--mean", 0.286, "--std", 0.353, "--labels", FIXTURES / "labels.txt"),
        *("--deployment", "eu-1", "-o", scratch / "resnet.pdm"),
    )
    pfmt(
        "calibrate", scratch / "resnet.pdm", FIXTURES / "samples", "--tau", 0.5, "-o", "resnet.pdm"
    )


def write_policy():
    """It has every member, and trusts the models."""
    policy = json.loads(subprocess.check_output([pfmt.path, "key", "export"]))
    policy["signers"][0] |= {"min_key_version": 2, "revoked_versions": [1]}
    policy["signers"].append(json.loads(Path("home/policy.json").read_text())["signers"][0])
    policy["models"] = ["folder", "graph", "fashion-vit", "fashion-resnet8"]
    policy["revoked_signers"], policy["revoked_artifacts"] = ["ab" * 16], [f"pdm:{'cd' * 32}"]
    policy["audit"] = {"allow_imports": ["sklearn.*"], "rules": {"remote-code": "warning"}}
    policy["repository"] = {
        **{"signed": ["models/"], "formats": ["pdm", "onnx"], "ignore": ["tests/"]},
        **{"max_mib": 100, "max_mib_outside_lfs": 1, "every_commit": False},
        "harden": [{"source": "a.pt", "output": "models/a.pdm", "arch": "resnet", "bits": 8}],
    }
    Path("policy.json").write_text(json.dumps(policy, indent=2) + "\n")


def write_sums(path, folder):
    files = sorted(each for each in folder.rglob("*") if each.is_file())
    lines = (
        f"{hashlib.sha256(each.read_bytes()).hexdigest()}  {each.relative_to(folder)}\n"
        for each in files
    )
    path.write_text("".join(lines))


def freeze(scratch):
    os.environ["PFMT_HOME"] = str(scratch / "other")
    pfmt("key", "new", "publisher", "--store", "plain")
    (scratch / "other.json").write_bytes(
        subprocess.check_output([pfmt.path, "key", "export", "publisher"])
    )
    os.environ["PFMT_HOME"] = "home"
    pfmt("key", "trust", scratch / "other.json", "--expect-name", "a", "--expect-deployment", "b")
    pfmt("key", "new", "--store", "plain")
    pfmt("key", "rotate")
    pfmt("key", "revoke", "--version", 1)
    onnx.save(Graph(3).model, scratch / "graph.onnx")
    write_models(scratch)
    write_policy()
    for model in sorted(Path().glob("*.pdm")):
        pfmt("unpack", model, "-o", scratch / "out" / model.stem)
        pfmt("unpack", model, "--canonical", "-o", scratch / "out" / f"{model.stem}-canonical")
    write_sums(Path("unpacked.sha256"), scratch / "out")
    if "--models" in sys.argv:
        return
    write_keys(scratch)
    pfmt("harden", scratch / "graph.onnx", "--no-kcr", "-o", scratch / "plain.pdm")
    pfmt("unpack", scratch / "plain.pdm", "-o", scratch / "canonical")
    write_sums(Path("stores.sha256"), scratch / "canonical")


def main():
    folder = Path(sys.argv[1])
    folder.mkdir()
    os.chdir(folder)
    for name in [name for name in os.environ if name.startswith("PFMT_")]:
        del os.environ[name]
    with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        (Path(scratch) / "out").mkdir()
        freeze(Path(scratch))
    for lock in [*Path().rglob("*.lock"), *Path().rglob("lock")]:
        lock.unlink()


if __name__ == "__main__":
    main()
