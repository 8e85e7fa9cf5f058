"""Seals and light parity on published weights: their size, and the damage that they undo."""

import hashlib
import shutil
import subprocess
from pathlib import Path

import pytest

from test_mount import write_gguf
from test_seal_repair import flip, overwrite

SMOLLM = "HuggingFaceTB/SmolLM2-135M"


def digests(paths):
    return [hashlib.sha256(path.read_bytes()).digest() for path in paths]


def check_seal(pfmt, sealed, seal, weights):
    files = sorted(sealed.iterdir()) if sealed.is_dir() else [sealed]
    size, published = sum(path.stat().st_size for path in files), digests(files)
    times = [(path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in files]
    pfmt("seal", sealed)
    assert times == [(path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in files]
    print(f"the seal of {sealed} takes {seal.stat().st_size / size:.4f}")
    assert seal.stat().st_size <= 0.04 * size

    harms = [lambda: overwrite(weights, size // 3, size // 50), lambda: flip(weights, 100_000)]
    harms += [(sealed / "config.json").unlink] if sealed.is_dir() else []
    for harm in harms:
        harm()
        pfmt("verify", sealed, code=3)
        pfmt("repair", sealed)
        assert digests(files) == published


def test_a_folder(pfmt, download):
    folder = Path(shutil.copytree(download(SMOLLM), "model"))
    check_seal(pfmt, folder, folder / "pfmt.seal", folder / "model.safetensors")


def test_a_quantized_gguf(pfmt, download, conda_program):
    write_gguf(download(SMOLLM), "f16.gguf")
    quantize = [conda_program("llama-quantize"), "f16.gguf", "m.gguf", "Q4_K_M"]
    subprocess.run(quantize, check=True, capture_output=True)
    check_seal(pfmt, Path("m.gguf"), Path("m.gguf.seal"), Path("m.gguf"))


@pytest.mark.parametrize(("rate", "most"), [("0.97", 0.70), ("1", 0.672)])
def test_packing_with_less_parity(pfmt, download, rate, most):
    model = pfmt("pack", download(SMOLLM), "--rate", rate, "-o", "m.pdm")["model"]
    assert model["size"] <= most * model["source_size"]
    pfmt("verify", "m.pdm")
