"""One hardened file, and what the real writer, loader and executor make of it."""

import hashlib
import json
import os
import subprocess
import tempfile
from functools import cached_property
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from safetensors.torch import load_file

from subjects import CALIBRATION_START, ROOT
from weights import Weights

PFMT = Path(os.environ.get("PFMT", ROOT / "build/pfmt"))
RIG = PFMT.with_name("rig")
PRODUCT = ("code", "signature")


def write_key(home, seed):
    """A throwaway key that follows from the seed, and the policy that trusts it."""
    signing, secret = (hashlib.sha256(f"{use} {seed}".encode()).digest() for use in "sk")
    public = Ed25519PrivateKey.from_private_bytes(signing).public_key().public_bytes_raw()
    identity = {"public_key": f"ed25519:{public.hex()}"}
    store = {"type": "plain", "signing_seed": signing.hex(), "kcr_secrets": [secret.hex()]}
    key = home / "keys/default.json"
    key.parent.mkdir(mode=0o700)
    key.touch(mode=0o600)
    key.write_text(json.dumps({"version": 1, **identity, "store": store}))
    policy = {"version": 1, "signers": [{"name": "evaluation", **identity}]}
    (home / "trust.json").write_text(json.dumps(policy))


class Deployment:
    """Files and payloads are arrays of bytes. The seed decides the key, and ARI's noise."""

    def __init__(self, plan, subject, seed, harden=(), calibrate=()):
        self.store, self.subject, self.seed = plan.store, subject, seed
        self.temporary = tempfile.TemporaryDirectory()
        self.folder = Path(self.temporary.name)
        write_key(self.folder, seed)
        pixels, labels = subject.test_set()
        self.labels = labels[: plan.images]
        np.savez(self.folder / "images.npz", images=pixels[: plan.images])
        np.savez(self.folder / "clean.npz", images=pixels[CALIBRATION_START:][: plan.images])

        # The paper's KCR scales channels too.
        papers_form = () if "--no-kcr" in harden else ("--move-hidden", "--scale")
        options = *subject.harden_options(), *harden, *papers_form, "--no-compress"
        self.pfmt("harden", subject.source, *options, "-o", "raw.pdm")
        key = ("calibrated", self.read("raw.pdm"), plan.images, calibrate)
        self.file = self.store.recall(key, lambda: self.calibrate(calibrate))["bytes"]
        self.file.tofile(self.folder / "model.pdm")
        self.layout = self.rig("model.pdm", "describe")
        self.manifest = self.layout["manifest"]
        self.row_size = self.manifest["code"]["row_size"]
        self.payload = self.load(self.file, PRODUCT)

    def read(self, name):
        return np.fromfile(self.folder / name, np.uint8)

    def command(self, *words):
        clean = {name: value for name, value in os.environ.items() if not name.startswith("PFMT_")}
        options = {"cwd": self.folder, "env": clean | {"PFMT_HOME": str(self.folder)}}
        return subprocess.run([*map(str, words)], capture_output=True, text=True, **options)

    def output_of(self, *words):
        result = self.command(*words)
        if result.returncode != 0:
            raise RuntimeError(f"{words} exited with {result.returncode}: {result.stderr}")
        return json.loads(result.stdout)

    def pfmt(self, *words):
        return self.output_of(PFMT, *words, "--threads", 1, "--json")

    def rig(self, *words):
        return self.output_of(RIG, "trust.json", *words)

    def calibrate(self, options):
        self.pfmt("calibrate", "raw.pdm", "clean.npz", *options, "-o", "model.pdm")
        return {"bytes": self.read("model.pdm")}

    @cached_property
    def weights(self):
        self.pfmt("unpack", "model.pdm", "-o", "unpacked")
        values = load_file(self.folder / "unpacked/model.safetensors")
        return Weights(self.layout, self.payload, values)

    def overwritten(self, payload):
        """The file with this payload in place of its own, and nothing else changed."""
        file = self.file.copy()
        file[self.layout["payload_offset"] :][: len(payload)] = payload
        return file

    def recoded(self, payload):
        """The same with new parity and row checks, which need no key."""
        payload.tofile(self.folder / "payload")
        self.rig("model.pdm", "recode", "payload", "changed.pdm")
        return self.read("changed.pdm")

    def decode(self, file, parts):
        """Whether a loader with these parts accepts the file, and the payload that it ends with."""
        file.tofile(self.folder / "changed.pdm")
        return self.rig("changed.pdm", "load", "payload", *parts)["accepted"], self.read("payload")

    def load(self, file, parts):
        """That payload, or None after a refusal."""
        is_accepted, payload = self.decode(file, parts)
        return payload if is_accepted else None

    def repair(self, file):
        """What `pfmt repair` makes of a file, or None after a refusal."""
        file.tofile(self.folder / "changed.pdm")
        result = self.command(PFMT, "repair", "changed.pdm", "--threads", 1)
        if result.returncode not in (0, 1):
            raise RuntimeError(result.stderr)
        return self.read("changed.pdm") if result.returncode == 0 else None

    def execute(self, payload, ari, verb="run"):
        """An array for each member of the predictions."""
        payload.tofile(self.folder / "payload")
        rows = self.rig("model.pdm", verb, "payload", "images.npz", ari, self.seed)
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def predictions(self, payload, ari):
        """The same, once for each model: most settings end with one that another has run."""
        noise = (self.seed, self.manifest["ari"]) if ari != "off" else None
        key = ("run", payload[: self.manifest["payload_size"]], len(self.labels), ari, noise)
        return self.store.recall(key, lambda: self.execute(payload, ari))
