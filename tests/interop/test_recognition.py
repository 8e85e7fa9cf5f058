"""Files are known by their content, and ordinary ones raise no false alarm."""

import argparse
import collections
import io
import os
import pathlib
import pickle
import random
import shlex
import subprocess
import zipfile
from pathlib import Path

import joblib
import numpy as np
import onnx
import pytest
import sentencepiece
import torch
import torch.distributed.checkpoint as distributed
import transformers
from onnx import helper, numpy_helper
from PIL import Image
from safetensors.torch import load_file, save_file
from torch.distributed.checkpoint.format_utils import dcp_to_torch_save

import saving


class AsksForTheFolder:
    def __reduce__(self):
        return os.getcwd, ()


def rules(report):
    findings = [found for file in report["files"] for found in file["findings"]]
    return {found["rule"] for found in findings if found["severity"] != "note"}


class Saver:
    """Checkpoints as training scripts write them, with the bytes that a pickle's opcodes have."""

    WORDS = ("epoch", "step", "code", "trace", "os", "sys", "best", "loss", "args", "cat", "image")
    TEXTS = ("", "a\nb", "classes:\ncat\ndog\n", "lr\nimage\nsize\n", "é\n", "\n(S'x'\n", "c\n\n")
    DTYPES = (torch.float32, torch.float16, torch.bfloat16, torch.float64, torch.int64, torch.uint8)

    def __init__(self, seed):
        self.random = random.Random(seed)
        torch.manual_seed(seed)

    def number(self):
        return self.random.choice([10, 2570, 149, 147, self.random.randrange(1 << 16)])

    def tensor(self):
        lengths = (1, 2, 3, 10, 16, self.random.randrange(1, 40))
        shape = self.random.choices(lengths, k=self.random.randrange(4))
        dtype = self.random.choice(self.DTYPES)
        values = torch.randn(shape) if dtype.is_floating_point else torch.randint(256, shape)
        return values.to(dtype)

    def value(self, depth=0):
        makers = [
            self.number,
            self.random.random,
            lambda: self.random.choice(self.TEXTS),
            lambda: complex(self.number(), 1),
            lambda: torch.__version__,
            lambda: pathlib.PosixPath("runs", str(self.number())),
            lambda: np.float32(self.number()),
            lambda: np.arange(self.number() % 50),
            lambda: {self.number()},
            self.tensor,
        ]
        if depth < 2:
            makers += [
                lambda: [self.value(depth + 1) for _ in range(3)],
                lambda: argparse.Namespace(**self.settings(depth + 1)),
                lambda: self.settings(depth + 1),
            ]
        return self.random.choice(makers)()

    def settings(self, depth=0):
        keys = self.random.sample(self.WORDS, self.random.randrange(4))
        return {key: self.value(depth) for key in keys}

    def state(self):
        names = [f"layer{self.number()}.weight" for _ in range(self.random.randrange(1, 6))]
        return self.random.choice([dict, collections.OrderedDict])(
            {n: self.tensor() for n in names}
        )

    def content(self):
        key = self.random.choice(["state_dict", "model", "net", None, ""])
        if key is None:
            return self.state()
        return {**self.settings(), key: self.state(), **self.settings()} if key else [self.state()]

    def save(self, folder):
        letters = self.random.choices("abcimPVSILXU_-0123456789", k=self.random.randrange(1, 30))
        stem, way = folder / "".join(letters), self.random.randrange(10)
        folder.mkdir()
        # PyTorch cannot load what it saves with protocol 0.
        protocol = self.random.randrange(1, pickle.HIGHEST_PROTOCOL + 1)
        arrays = {name: value.float().numpy() for name, value in self.state().items()}
        if way < 7:
            path = stem.with_suffix(
                self.random.choice([".pt", ".pth", ".bin", ".ckpt", ".tar", ""])
            )
            options = {"pickle_protocol": protocol, "_use_new_zipfile_serialization": way < 6}
            torch.save(self.content(), path, **options)
        elif way == 7:
            save_file(self.state(), f"{stem}.safetensors", {"note": self.random.choice(self.TEXTS)})
        elif way == 8:
            self.random.choice([np.savez, np.savez_compressed])(stem, **arrays)
        else:
            stem.with_suffix(".pkl").write_bytes(pickle.dumps(arrays, self.random.randrange(6)))


def test_no_harmless_checkpoint_is_refused(pfmt):
    count, first = 3000, int(os.environ.get("PFMT_TEST_SEED", 0)) * 3000
    Path("all").mkdir()
    for seed in range(first, first + count):
        Saver(seed).save(Path("all", str(seed)))
    files = pfmt("audit", "all", code=(0, 1, 4))["files"]
    assert len(files) == count
    assert [(file["file"], file["findings"]) for file in files if file["verdict"] != "clean"] == []
    for file in files:
        imports = [(each["member"], each["name"]) for each in file["imports"]]
        assert len(imports) == len(set(imports))
        assert file["format"] != "pytorch" or len({member for member, _ in imports}) == 1


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_file_that_is_both_a_zip_and_a_pickle_is_refused(pfmt, protocol):
    class Loader(pickle.Unpickler):
        def persistent_load(self, _):
            return None

    def both(padding):
        """The pickle lies in the first member's extra field, which readers of zips step over."""
        payload = b"\n" + pickle.dumps(AsksForTheFolder(), protocol)
        member = zipfile.ZipInfo("a.txt")
        member.extra = b"AA" + len(payload).to_bytes(2, "little") + payload
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            archive.writestr(member, f"text {padding}")
        return content.getvalue()

    content = next(each for each in map(both, range(1000)) if each[:30].isascii())
    assert Loader(io.BytesIO(content)).load() == str(Path.cwd())
    assert zipfile.ZipFile(io.BytesIO(content)).testzip() is None
    Path("m.zip").write_bytes(content)
    assert rules(pfmt("audit", "m.zip", code=1)) == {"dangerous-import"}

    torch.save({"w": torch.ones(2)}, "m.pt")
    Path("m.pt").write_bytes(pickle.dumps(AsksForTheFolder(), protocol) + Path("m.pt").read_bytes())
    assert zipfile.is_zipfile("m.pt")
    assert "dangerous-import" in rules(pfmt("audit", "m.pt", code=1))


@pytest.mark.parametrize("method", ["zlib", "gzip", "bz2", "xz", "lzma", "lz4"])
def test_every_compressor_of_joblib_is_undone(pfmt, method):
    Path("m").mkdir()
    joblib.dump([AsksForTheFolder()], "m/model", compress=(method, 3))
    assert joblib.load("m/model") == [str(Path.cwd())]
    assert rules(pfmt("audit", "m", code=1)) == {"dangerous-import"}
    joblib.dump([1, 2], "m/model", compress=(method, 3))
    assert pfmt("audit", "m")["files"][0]["verdict"] == "clean"

    subprocess.run("git init -q && git add m", shell=True, check=True)
    pfmt("check", "--staged")
    joblib.dump([AsksForTheFolder()], "m/model", compress=(method, 3))
    subprocess.run(["git", "add", "m"], check=True)
    pfmt("check", "--staged", code=1)


def test_a_distributed_checkpoint(pfmt):
    state = torch.nn.Linear(40, 30).state_dict() | {"step": 10}
    distributed.save(state, checkpoint_id="m", no_dist=True)
    files = pfmt("audit", "m")["files"]
    assert [(file["verdict"], file["examined_count"]) for file in files] == [
        ("clean", 0),
        ("clean", 2),
    ]
    error = pfmt("harden", "m/__0_0.distcp", "-o", "m.pdm", code=4)["error"]
    assert "dcp_to_torch_save" in error["hint"]
    dcp_to_torch_save("m", "m.pt")
    assert pfmt("harden", "m.pt", "--no-kcr", "-o", "m.pdm")["model"]["tensor_count"] == 2

    state["weight"][3, 3] = float("nan")
    distributed.save(state, checkpoint_id="bad", no_dist=True)
    assert rules(pfmt("audit", "bad", code=1)) == {"nan"}


def test_a_tokenizer_of_sentencepiece_under_debertas_name(pfmt):
    saving.bert().save_pretrained("m")
    with Path("m/spm.model").open("wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(["a signed model is repaired"] * 20),
            model_writer=file,
            vocab_size=20,
            hard_vocab_limit=False,
            minloglevel=2,
        )
    for kind in "png", "jpeg", "webp", "gif", "bmp", "tiff", "pdf":
        Image.new("RGB", (9, 9)).save(f"m/picture-{kind}", kind)
    assert rules(pfmt("audit", "m")) == set()
    report, folder = pfmt.round_trip("m")
    assert "warnings" not in report
    assert (folder / "spm.model").read_bytes() == Path("m/spm.model").read_bytes()


def test_raw_onnx_data_is_never_carried_as_text(pfmt):
    saving.bert().save_pretrained("m")
    Path("m/onnx").mkdir()
    letters = numpy_helper.from_array(np.frombuffer(b"ab" * 4096, np.float16).reshape(64, 64), "w")
    model = helper.make_model(helper.make_graph([], "g", [], [], [letters]))
    onnx.save(model, "m/onnx/model.onnx", save_as_external_data=True, location="data")
    assert not (pfmt.round_trip("m")[1] / "onnx").exists()


def test_the_advice_on_a_dangerous_import_can_be_followed(pfmt):
    def hint(content):
        torch.save(content, "m.pt")
        findings = pfmt("audit", "m.pt", code=1)["files"][0]["findings"]
        return next(each["hint"] for each in findings if each["rule"] == "dangerous-import")

    model = torch.nn.Linear(8, 8)
    command = hint({"model": model.state_dict(), "where": AsksForTheFolder()}).split("`")[1]
    pfmt(*shlex.split(command)[1:], "m.pt", "-o", "m.pdm")
    folder = pfmt.unpack("m.pdm")
    torch.testing.assert_close(load_file(folder / "model.safetensors"), dict(model.state_dict()))
    pfmt("audit", folder)

    assert "harden" not in hint({"model": model, "where": AsksForTheFolder()})
    pfmt("harden", "m.pt", "--no-kcr", "-o", "m.pdm", code=4)


def test_a_suggested_architecture_names_its_lookalikes(pfmt):
    config = transformers.GemmaConfig(**saving.SIZES, num_key_value_heads=4, head_dim=8)
    torch.save(transformers.GemmaForCausalLM(config).state_dict(), "m.pt")
    hint = pfmt("harden", "m.pt", "-o", "m.pdm", code=2)["error"]["hint"]
    assert "`--arch llama`, but also Gemma" in hint
