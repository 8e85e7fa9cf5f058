"""The Python package, beside safetensors and the command."""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gguf
import numpy as np
import pytest
import safetensors
import safetensors.numpy
import safetensors.torch
import torch

from conftest import ROOT, binding
from pfmt.torch import load_file as load_torch

VECTORS = ROOT / "spec/vectors"
RESNET = ROOT / "fixtures/fashion-resnet8.safetensors"
pytestmark = [pytest.mark.usefixtures("pfmt"), pytest.mark.filterwarnings("error")]


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert (found[name].dtype, found[name].shape) == (values.dtype, values.shape)
        assert found[name].tobytes() == values.tobytes()


def test_packed_arrays_are_the_source():
    kinds = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "c8"]
    arrays = {kind: np.arange(6).reshape(2, 3).astype(kind) for kind in kinds}
    arrays |= {"scalar": np.array(2.5), "empty": np.zeros((0, 4), "f4"), "é\n": np.ones(1)}
    safetensors.numpy.save_file(arrays, "m.safetensors", {"note": "é"})
    binding.pack("m.safetensors", "m.pdm")
    loaded = binding.load_file(Path("m.pdm"))
    assert_same(loaded, arrays)
    assert loaded["f4"].flags.writeable
    with binding.safe_open("m.pdm") as ours, safetensors.safe_open("m.safetensors", "np") as theirs:
        assert (ours.keys(), ours.metadata()) == (theirs.keys(), theirs.metadata())
        part, peer = ours.get_slice("f4"), theirs.get_slice("f4")
        assert (part.get_shape(), part.get_dtype()) == (peer.get_shape(), peer.get_dtype())
        assert np.array_equal(part[:, 1:], peer[:, 1:])
        assert ours.read_file("m.safetensors") == Path("m.safetensors").read_bytes()
        with pytest.raises(binding.UsageError, match="no tensor"):
            ours.get_tensor("missing")
    with pytest.raises(binding.UsageError, match="closed"):
        ours.get_tensor("f4")


def test_narrow_floats(monkeypatch):
    kinds = torch.bfloat16, torch.float8_e4m3fn, torch.float8_e5m2
    tensors = {str(kind): torch.randn(3, 4).to(kind) for kind in kinds}
    safetensors.torch.save_file(tensors, "m.safetensors")
    binding.pack("m.safetensors", "m.pdm")
    with torch.device("meta"):
        loaded = load_torch("m.pdm")
    arrays = binding.load_file("m.pdm")
    for name, values in tensors.items():
        assert loaded[name].dtype == values.dtype
        assert torch.equal(loaded[name].float(), values.float())
        assert np.array_equal(arrays[name].astype("f4"), values.float())
    assert load_torch("m.pdm", "meta")["torch.bfloat16"].is_meta
    monkeypatch.setitem(sys.modules, "ml_dtypes", None)
    with pytest.raises(binding.UnsupportedError, match="install ml_dtypes"):
        binding.load_file("m.pdm")


def test_hardening_gives_the_bytes_of_the_command(pfmt):
    labels = ROOT / "fixtures/labels.txt"
    options = {"arch": "cifar-resnet", "bits": 6, "deployment": "eu", "size": 28, "mean": 0.25}
    options |= {"std": 0.5, "labels": labels, "name": "n", "rate": 0.75, "block": 64, "resize": 32}
    binding.harden(RESNET, "ours.pdm", **options)
    pfmt("harden", RESNET, *(f"--{name}={value}" for name, value in options.items()), "-o", "m.pdm")
    assert Path("ours.pdm").read_bytes() == Path("m.pdm").read_bytes()
    assert binding.unpack("m.pdm", "out").deployment == "eu"
    assert_same(binding.load_file("m.pdm"), safetensors.numpy.load_file("out/model.safetensors"))
    assert binding.safe_open("m.pdm").metadata() == {"format": "pt"}
    binding.harden(RESNET, "m.pdm", no_kcr=True, bits="keep")
    assert_same(binding.load_file("m.pdm"), safetensors.numpy.load_file(RESNET))


@pytest.mark.parametrize(
    "vector", json.loads((VECTORS / "index.json").read_text()), ids=lambda each: each["file"]
)
def test_each_class_has_its_exception(vector, tmp_path):
    path, options, verdict = (
        VECTORS / vector["file"],
        {"policy": VECTORS / "policy.json"},
        vector["verdict"],
    )
    if verdict in ("intact", "repairable"):
        assert binding.verify(path, **options).intact == (verdict == "intact")
        return
    kind = getattr(binding, verdict.title().replace("-", "") + "Error")
    with pytest.raises(kind) as caught:
        if vector.get("on_reading"):
            binding.unpack(path, tmp_path / "out", **options)
        else:
            binding.verify(path, **options)
    assert caught.value.file == str(path)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    has_no_tensors = "swapped" in path.name or vector.get("on_reading")
    with pytest.raises((kind, binding.UnsupportedError) if has_no_tensors else kind):
        binding.load_file(path, **options)


def test_damage_is_repaired_or_refused(pfmt):
    binding.pack(RESNET, "m.pdm")
    pfmt("drill", "m.pdm", "--hole", "4%", "-o", "bad.pdm")
    with pytest.warns(binding.RepairWarning) as warned:
        assert_same(binding.load_file("bad.pdm"), safetensors.numpy.load_file(RESNET))
    assert [warning.filename for warning in warned] == [__file__]
    pfmt("drill", "m.pdm", "--hole", "40%", "-o", "bad.pdm")
    with pytest.raises(binding.UnrepairableError):
        load_torch("bad.pdm")


def test_wrong_arguments_and_set_ups():
    binding.pack(RESNET, "m.pdm")
    Path("policy.json").write_text("{")
    Path("lfs.pdm").write_text(
        f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 9\n"
    )
    for kind, path, options in [
        (binding.UsageError, "m.pdm\0", {}),
        (binding.UsageError, "m.pdm", {"policy": "policy.json"}),
        (binding.UsageError, "m.pdm", {"threads": -1}),
        (binding.UnexpectedError, "m.pdm", {"expect_name": "other"}),
        (binding.UntrustedError, "m.pdm", {"policy": VECTORS / "policy.json"}),
        (binding.AbsentError, "lfs.pdm", {}),
        (OSError, "missing\x1b.pdm", {}),
    ]:
        with pytest.raises(kind) as caught:
            binding.load_file(path, **options)
        assert str(caught.value).isprintable()


def test_a_packed_folder_never_gives_part_of_a_model():
    for name in "text", "image":
        Path("m", name).mkdir(parents=True)
        safetensors.numpy.save_file({"w": np.ones(len(name))}, f"m/{name}/model.safetensors")
    binding.pack("m", "m.pdm")
    with pytest.raises(binding.UsageError, match="both"):
        binding.load_file("m.pdm")
    assert binding.load_file("m.pdm", within="image")["w"].shape == (5,)
    os.truncate("m/text/model.safetensors", 80)
    with pytest.warns(binding.NoticeWarning, match="--allow truncated"):
        binding.pack("m", "m.pdm", allow="truncated")
    with pytest.raises(binding.UnsupportedError, match="not listed"):
        binding.load_file("m.pdm")
    torch.save({"w": torch.ones(2)}, "m.pt")
    binding.pack("m.pt", "m.pdm")
    with pytest.raises(binding.UnsupportedError, match="no tensors"):
        binding.load_file("m.pdm")


def test_blocks_of_gguf_are_not_taken_for_numbers():
    writer, values = gguf.GGUFWriter("m.gguf", "llama"), np.ones((2, 32), "f4")
    kind = gguf.GGMLQuantizationType.Q8_0
    writer.add_tensor("plain", values)
    writer.add_tensor("blocks", gguf.quantize(values, kind), raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    binding.pack("m.gguf", "m.pdm")
    with binding.safe_open("m.pdm") as file:
        assert np.array_equal(file.get_tensor("plain"), values)
        assert file.metadata() is None
        with pytest.raises(binding.UnsupportedError, match="Q8_0"):
            file.get_tensor("blocks")


def test_threads_share_an_open_file():
    binding.pack(RESNET, "m.pdm")
    with binding.safe_open("m.pdm") as file, ThreadPoolExecutor(4) as pool:
        names = file.keys() * 20
        found = dict(zip(names, pool.map(file.get_tensor, names), strict=True))
    assert_same(found, safetensors.numpy.load_file(RESNET))


def test_audit_agrees_with_the_command(pfmt):
    Path("notes.txt").write_text("words\n")
    Path("bad.pkl").write_bytes(b"cos\ngetcwd\n)R.")
    assert binding.audit(RESNET, "notes.txt")
    assert binding.audit("notes.txt").verdict == "not-checked"
    assert not binding.audit(RESNET, sha256="0" * 64)
    ours = binding.audit("bad.pkl")
    theirs = pfmt("audit", "bad.pkl", code=1)["files"][0]["findings"]
    assert (ours.verdict, bool(ours)) == ("refused", False)
    found = [(each.rule, each.message) for each in ours.files[0].findings]
    assert found == [(each["rule"], each["message"]) for each in theirs]


def test_an_interrupt_cancels_and_leaves_nothing():
    with Path("large").open("wb") as file:
        file.truncate(8 << 30)
    before = set(Path().iterdir())
    threading.Timer(0.2, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        binding.pack("large", "m.pdm")
    assert set(Path().iterdir()) == before


def test_a_lent_key_with_a_passphrase(monkeypatch):
    frozen = ROOT / "tests/frozen/format-1"
    monkeypatch.setenv("PFMT_SECRET_KEY", (frozen / "home/keys/passphrase.json").read_text())
    with pytest.raises(binding.UsageError):
        binding.pack(RESNET, "m.pdm")
    binding.pack(RESNET, "m.pdm", passphrase="a passphrase for tests")
    assert (
        binding.verify("m.pdm").model.key_id
        == binding.verify(frozen / "passphrase.pdm").model.key_id
    )


def test_importing_it_needs_no_pytorch(pfmt):
    paths = {"PYTHONPATH": ROOT / "tools/python", "LD_LIBRARY_PATH": Path(pfmt.path).parent}
    code = "import sys, pfmt; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-Bc", code], env=paths, check=True)
