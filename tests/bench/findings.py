"""Counts what `pfmt audit` and two scanners flag, in others' models and in our own that run code.

Usage: findings.py PFMT VENV. modelaudit takes about 20 minutes.
"""

import json
import subprocess
import sys
from collections import Counter

import model_files
from common import VENV, pfmt, workplace
from scanners import SCANNERS

COMPARED = "pfmt", "modelaudit", "picklescan"
PACKAGES = VENV.with_name(f"{VENV.name}-packages")
MODELS = ".bin .binarypb .ckpt .jit .joblib .mlpackage .npz .onnx .pt .pth .safetensors .tflite"


def published_models():
    """None of them runs code on loading: model-labelled, from their imports and operators."""
    found = [path for path in PACKAGES.rglob("*") if path.suffix in MODELS.split()]
    found += [path.parent for path in PACKAGES.rglob("saved_model.pb")]
    return sorted(path for path in found if not set(path.parents) & set(found))


def write_twins(folder):
    """The inert models of tests/interop/test_formats.py that would run code."""
    for name in model_files.names("bad"):
        (folder / name).mkdir()
        yield model_files.make("bad", name, folder / name)


def outcome(scanner, path):
    """Each scanner exits with 1 for a finding, and with another code where it could not scan."""
    code = subprocess.run(SCANNERS[scanner](path), capture_output=True).returncode
    return {0: "passed", 1: "flagged"}.get(code, "not scanned")


def compare(title, paths, right):
    """Prints the rows of one kind of model, and returns how many of them pfmt got wrong."""
    outcomes = {name: [outcome(name, path) for path in paths] for name in COMPARED}
    print(f"\n| {len(paths)} {title} | {' | '.join(COMPARED)} |\n|---|---|---|---|")
    for kind in "passed", "flagged", "not scanned":
        print(f"| {kind} | {' | '.join(str(each.count(kind)) for each in outcomes.values())} |")
    for name, found in outcomes.items():
        wrong = [path.name for path, each in zip(paths, found, strict=True) if each != right]
        print(f"\nNot {right} by {name}:", *wrong)
    return len(paths) - outcomes["pfmt"].count(right)


def audit_everything():
    """Their configs, code and data are audited too, where they lie."""
    report = subprocess.run([*pfmt("audit", PACKAGES), "--json"], capture_output=True).stdout
    files = json.loads(report)["files"]
    print("\nAll files of the packages:", dict(Counter(file["verdict"] for file in files)))
    for file in files:
        if file["verdict"] not in ("clean", "skipped"):
            print(f"  {file['verdict']}: {file['file'].removeprefix(f'{PACKAGES}/')}")


if __name__ == "__main__":
    with workplace() as folder:
        audit_everything()
        published = published_models()
        alarms = compare("published models", published, "passed")
        misses = compare("of our models that run code", [*write_twins(folder)], "flagged")
    sys.exit(0 if alarms <= len(published) / 100 and misses == 0 else 1)
