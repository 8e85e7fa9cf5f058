"""`pfmt mount` and `pfmt.mount`, under the programs that people load models with."""

import contextlib
import errno
import json
import mmap
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gguf
import numpy as np
import onnxruntime
import pytest
import torch
from safetensors.torch import load_file

import saving
from conftest import ROOT, binding
from test_published import tokenize


@pytest.fixture(autouse=True)
def fuse(lack):
    if not (os.access("/dev/fuse", os.R_OK | os.W_OK) and shutil.which("fusermount3")):
        lack("there is no FUSE here")


@contextlib.contextmanager
def mounted(pfmt, source, *options):
    pfmt.report = pfmt("mount", source, "mount", *options)
    try:
        yield Path("mount")
    finally:
        subprocess.run(["fusermount3", "-uz", "mount"], check=True)


def damaged(pfmt, verb, source, *options):
    pfmt(verb, source, "-o", "m.pdm", *options)
    pfmt("drill", "m.pdm", "--hole", "3%", "--at", "40%", "-o", "damaged.pdm")
    return "damaged.pdm"


def snapshot(folder):
    return {
        path.relative_to(folder): path.is_dir() or (path.read_bytes(), path.stat().st_mode & 0o100)
        for path in folder.rglob("*")
    }


def is_mounted(folder):
    return f" {Path(folder).absolute()} " in Path("/proc/self/mountinfo").read_text()


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def write_gguf(folder, path):
    """A Llama of transformers, as llama.cpp's converter would write it."""
    config, tokens = (
        json.loads((folder / f"{n}.json").read_text()) for n in ("config", "tokenizer")
    )
    heads = {"q_proj": config["num_attention_heads"], "k_proj": config["num_key_value_heads"]}
    writer = gguf.GGUFWriter(path, "llama")
    writer.add_block_count(config["num_hidden_layers"])
    writer.add_context_length(256)
    writer.add_embedding_length(config["hidden_size"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_head_count(heads["q_proj"])
    writer.add_head_count_kv(heads["k_proj"])
    writer.add_rope_freq_base(config["rope_theta"])
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("smollm")
    writer.add_token_list(sorted(tokens["model"]["vocab"], key=tokens["model"]["vocab"].get))
    writer.add_token_merges(tokens["model"]["merges"])
    writer.add_bos_token_id(config["bos_token_id"])
    writer.add_eos_token_id(config["eos_token_id"])
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
    for name, weight in load_file(folder / "model.safetensors").items():
        if count := heads.get(name.split(".")[-2]):
            weight = weight.reshape(count, 2, -1, weight.shape[1]).transpose(1, 2).flatten(0, 2)
        values = weight.to(torch.float16 if weight.dim() > 1 else torch.float32).numpy()
        writer.add_tensor(names.get_name(name, [".weight"]), values)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def test_llama_cpp_gives_the_same_tokens(pfmt, download, conda_program):
    write_gguf(download("HuggingFaceTB/SmolLM2-135M-Instruct"), "f16.gguf")
    quantize = [conda_program("llama-quantize"), "f16.gguf", "model.gguf", "Q8_0"]
    subprocess.run(quantize, check=True, capture_output=True)

    def complete(path):
        command = [
            conda_program("llama-simple"),
            "-m",
            path,
            "-n",
            "24",
            "The capital of France is",
        ]
        return subprocess.run(command, check=True, capture_output=True).stdout

    expected = complete("model.gguf")
    assert b"Paris" in expected
    with mounted(pfmt, damaged(pfmt, "pack", "model.gguf")) as folder:
        assert complete(folder / "model.gguf") == expected


@pytest.mark.parametrize("verb", ["pack", "harden"])
def test_onnx_runtime_gives_equal_outputs(pfmt, download, verb):
    source = download("Xenova/all-MiniLM-L6-v2", "onnx/model.onnx")
    ids = tokenize(source, 32)[:2].numpy()
    inputs = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
    with mounted(pfmt, damaged(pfmt, verb, source)) as folder:
        plain = source if verb == "pack" else pfmt.unpack("m.pdm")
        found, expected = (
            onnxruntime.InferenceSession(each / "onnx/model.onnx").run(None, inputs)[0]
            for each in (folder, plain)
        )
    assert np.array_equal(found, expected)


@pytest.mark.parametrize("verb", ["pack", "harden"])
def test_diffusers_gives_equal_outputs(pfmt, verb):
    saving.stable_diffusion(saving.clip()).save_pretrained("source")
    with mounted(pfmt, damaged(pfmt, verb, "source")) as folder:
        plain = Path("source") if verb == "pack" else pfmt.unpack("m.pdm")
        assert torch.equal(*saving.draw(folder), *saving.draw(plain))
        assert snapshot(folder) == snapshot(plain)


def test_sentence_transformers_gives_equal_outputs(pfmt, download):
    source = download("sentence-transformers/all-MiniLM-L6-v2")
    path = damaged(pfmt, "pack", source)
    with pytest.warns(binding.RepairWarning), binding.mount(path) as folder:
        assert np.array_equal(saving.embed(folder), saving.embed(source))
        assert snapshot(folder) == snapshot(source)
    assert not folder.exists()


def test_the_folder_is_read_only_private_and_whole(pfmt):
    for name in ("empty", "a b/é\n", "a/deep/er"):
        Path("source", name).mkdir(parents=True)
    for number in range(700):
        Path(f"source/a/file number {number}").write_bytes(os.urandom(number))
    Path("source/a/deep/run").write_text("echo")
    Path("source/a/deep/run").chmod(0o755)
    pfmt("pack", "source", "-o", "m.pdm")
    with mounted(pfmt, "m.pdm") as folder:
        assert snapshot(folder) == snapshot(Path("source"))
        assert not any(path.stat().st_mode & 0o277 for path in [folder, *folder.rglob("*")])
        for change in ((folder / "new").touch, (folder / "a/deep/run").unlink):
            with pytest.raises(OSError, match="Read-only"):
                change()
        assert "allow_other" not in "".join(
            line for line in Path("/proc/mounts").read_text().splitlines() if "fuse.pfmt" in line
        )
        assert "not empty" in pfmt("mount", "m.pdm", "mount", code=2)["error"]["message"]
    wait_until(lambda: not Path(f"/proc/{pfmt.report['pid']}/fd/0").exists())


def test_threads_map_a_file_from_a_registry(pfmt, model, registry):
    pfmt("push", "m.pdm", f"{registry}/m:1", "--plain-http")
    expected = Path("source").read_bytes()
    offsets = random.Random(0).sample(range(len(expected)), 200)
    with (
        mounted(pfmt, f"{registry}/m:1", "--plain-http") as folder,
        (folder / "source").open("rb") as file,
        mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped,
        ThreadPoolExecutor(8) as pool,
    ):
        found = pool.map(lambda at: os.pread(file.fileno(), 70000, at), offsets)
        assert [*found] == [expected[at : at + 70000] for at in offsets]
        assert mapped[:] == expected
    assert not [*Path("scratch").iterdir()]


def read_pieces(path, size=1 << 18):
    """Each piece's offset, and its bytes or None."""
    with path.open("rb", buffering=0) as file:
        for offset in range(0, path.stat().st_size, size):
            try:
                yield offset, os.pread(file.fileno(), size, offset)
            except OSError as error:
                assert error.errno == errno.EIO
                yield offset, None


@pytest.mark.parametrize("change", ["another model", "cut", "a large hole", "replaced"])
def test_a_file_that_changes_gives_the_signed_bytes_or_an_error(pfmt, model, change):
    expected = Path("source").read_bytes()
    Path("source").write_bytes(expected[::-1])
    pfmt("pack", "source", "-o", "other.pdm")
    with mounted(pfmt, "m.pdm") as folder:
        if change == "replaced":
            Path("other.pdm").replace("m.pdm")
        elif change == "another model":
            shutil.copyfile("other.pdm", "m.pdm")
        elif change == "cut":
            os.truncate("m.pdm", len(model) // 2)
        else:
            Path("m.pdm").write_bytes(model[: 3 << 20] + bytes(3 << 20) + model[6 << 20 :])
        pieces = dict(read_pieces(folder / "source"))
    assert all(expected.startswith(piece, at) for at, piece in pieces.items() if piece)
    lost = sum(piece is None for piece in pieces.values()) / len(pieces)
    low, high = {"another model": (1, 1), "replaced": (0, 0)}.get(change, (0.3, 0.6))
    assert low <= lost <= high


def test_a_killed_mount_is_freed_by_fusermount(pfmt, model):
    with mounted(pfmt, "m.pdm") as folder:
        os.kill(pfmt.report["pid"], signal.SIGKILL)
        with pytest.raises(OSError, match=r"not connected|connection abort"):
            (folder / "source").read_bytes()
        assert "fusermount3 -u" in pfmt("mount", "m.pdm", "mount", code=2)["error"]["hint"]
    assert not [*folder.iterdir()]


@pytest.mark.parametrize("ending", ["signal", "fusermount3"])
def test_the_foreground_stays_until_it_is_ended(pfmt, model, ending):
    command = [pfmt.path, "mount", "m.pdm", "mount", "--foreground"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline().startswith("mounted m.pdm")
        assert Path("mount/source").read_bytes() == Path("source").read_bytes()
        if ending == "signal":
            process.terminate()
        else:
            subprocess.run(["fusermount3", "-u", "mount"], check=True)
        assert process.wait() == (-signal.SIGTERM if ending == "signal" else 0)
    assert not is_mounted("mount")


def test_a_refused_file_is_not_mounted(pfmt, model):
    report = pfmt("mount", "m.pdm", "mount", "--expect-name", "another", code=1)
    assert report["error"]["class"] == "unexpected"
    with pytest.raises(binding.UnexpectedError), binding.mount("m.pdm", "mount", expect_name="x"):
        pytest.fail("it was mounted")
    assert not Path("mount").exists()


def test_without_fuse_the_error_points_to_unpack(pfmt, model):
    """A namespace of the test's own has an empty /dev, as many containers lack /dev/fuse."""
    script = 'mount -t tmpfs none /dev && exec "$0" mount m.pdm mount'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, pfmt.path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert "no FUSE" in result.stderr and "pfmt unpack" in result.stderr


def test_mapped_weights_outlive_the_block(pfmt, model):
    """Without the server, reading them would kill the process."""
    script = (
        "import mmap, pfmt, sys\n"
        "with pfmt.mount('m.pdm', 'mount') as folder, open(folder / 'source') as file:\n"
        "    mapped = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)\n"
        "assert not (folder / 'source').exists()\n"
        "sys.stdout.buffer.write(mapped[:])"
    )
    paths = {"PYTHONPATH": ROOT / "tools/python", "LD_LIBRARY_PATH": Path(pfmt.path).parent}
    # The server shares the standard error, so this returns only once the server has ended too.
    result = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | paths, capture_output=True, timeout=120
    )
    assert (result.returncode, result.stderr) == (0, b"")
    assert result.stdout == Path("source").read_bytes()


def test_a_mount_ends_with_the_python_process_that_made_it(pfmt, model):
    script = "import os, pfmt\nwith pfmt.mount('m.pdm', 'mount') as folder:\n"
    script += "    print(*os.listdir(folder), flush=True)\n    os.kill(os.getpid(), 9)"
    paths = {"PYTHONPATH": ROOT / "tools/python", "LD_LIBRARY_PATH": Path(pfmt.path).parent}
    result = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | paths, capture_output=True
    )
    assert result.stdout == b"source\n"
    wait_until(lambda: not is_mounted("mount"))
