"""Seals in Python, in a mount and in libpfmt-core; and `unpack --sync` from a reference."""

import os
import random
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers as hf
from safetensors.numpy import load_file, save_file

import saving
from conftest import ROOT, Program, binding
from pfmt.transformers import from_pretrained
from servers import run_relay

WEIGHTS = "model.safetensors"


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(each.relative_to(folder)): each.read_bytes() for each in files}


def flip(path):
    content = bytearray(Path(path).read_bytes())
    content[len(content) // 2] ^= 1
    Path(path).write_bytes(content)


@pytest.fixture
def sealed(pfmt):
    """The folder "m", and what it held when it was sealed."""
    Path("m").mkdir()
    save_file({"w": np.random.default_rng(0).random(200_000, np.float32)}, f"m/{WEIGHTS}")
    Path("m/config.json").write_text("{}")
    files = contents("m")
    binding.seal(Path("m"))
    return files


def test_seal_writes_what_the_command_writes(pfmt, sealed):
    seals = set()
    for words, options in (
        ([], {}),
        (["--rate", 1], {"rate": 1}),
        (["--rate", 0.875, "--release", 3], {"rate": 0.875, "release": 3}),
        (["--name", "n", "--exclude", "*.json"], {"name": "n", "exclude": "*.json"}),
    ):
        binding.seal("m", **options)
        ours = Path("m/pfmt.seal").read_bytes()
        pfmt("seal", "m", *words)
        assert Path("m/pfmt.seal").read_bytes() == ours
        seals.add(ours)
    assert len(seals) == 4
    for rate in (0.97, 1):
        binding.pack(f"m/{WEIGHTS}", "ours.pdm", rate=rate)
        pfmt("pack", f"m/{WEIGHTS}", "-o", "theirs.pdm", "--rate", rate)
        assert Path("ours.pdm").read_bytes() == Path("theirs.pdm").read_bytes()


@pytest.mark.parametrize("source", [Path("m"), f"m/{WEIGHTS}"])
def test_every_reader_repairs_in_memory_and_names_the_file(sealed, source):
    if isinstance(source, str):
        binding.seal(source)
        del sealed["config.json"]
    expected = load_file(f"m/{WEIGHTS}")["w"]
    assert binding.verify(source).intact and binding.inspect(source).model.sealed
    flip(f"m/{WEIGHTS}")
    assert binding.verify(source).damage.files == (WEIGHTS,)
    with pytest.warns(binding.RepairWarning, match=WEIGHTS):
        assert np.array_equal(binding.load_file(source)["w"], expected)
    with pytest.warns(binding.RepairWarning, match=WEIGHTS):
        binding.unpack(source, "out")
    assert contents("out") == sealed
    with pytest.warns(binding.RepairWarning, match=WEIGHTS), binding.mount(source) as folder:
        assert contents(folder) == sealed
    assert not binding.repair(source).intact
    assert Path("m", WEIGHTS).read_bytes() == sealed[WEIGHTS]


def test_an_added_file_is_refused_at_the_opening(sealed):
    Path("m/adapter_config.json").write_text("{}")
    for opening in (
        lambda: binding.safe_open("m"),
        lambda: binding.verify("m"),
        lambda: binding.unpack("m", "out"),
        lambda: binding.folder("m").__enter__(),
        lambda: from_pretrained(hf.AutoConfig, "m"),
    ):
        with pytest.raises(binding.TamperedError, match=r"adapter_config\.json"):
            opening()


def test_from_pretrained_takes_a_folder_only_with_its_seal(pfmt):
    model = saving.llama()
    model.save_pretrained("m")
    with pytest.raises(binding.UsageError, match="pfmt seal"):
        from_pretrained(hf.AutoModelForCausalLM, "m")
    binding.seal("m")
    Path("m/generation_config.json").unlink()
    flip(f"m/{WEIGHTS}")
    with pytest.warns(binding.RepairWarning, match="generation_config"):
        loaded = from_pretrained(hf.AutoModelForCausalLM, Path("m"))
    assert torch.equal(loaded(saving.IDS).logits, model(saving.IDS).logits)


PROGRAM = """
#include <pfmt/reader.h>
#include <stdio.h>

int main(void)
{
    static char values[800000];
    pfmt_policy *policy;
    pfmt_reader *reader;
    pfmt_error error;
    if (pfmt_policy_load(&policy, "policy.json", &error) ||
        pfmt_reader_open(&reader, "m", policy, NULL, &error) ||
        pfmt_reader_read_tensor(reader, 0, values, sizeof values, &error))
        return fputs(error.message, stdout), 1;
    return fwrite(values, sizeof values, 1, stdout) != 1;
}
"""


def test_a_program_with_only_the_core_reads_a_sealed_folder(sealed):
    Path("policy.json").write_text(binding.key_export("default"))
    core = Path(Program.path).with_name("libpfmt-core.so.1")
    build = ["cc", "-xc", "-", "-xnone", core, f"-I{ROOT}/libpfmt/include", "-o", "load"]
    subprocess.run([*build, f"-Wl,-rpath,{core.parent}"], input=PROGRAM, text=True, check=True)
    expected = load_file(f"m/{WEIGHTS}")["w"].tobytes()
    flip(f"m/{WEIGHTS}")
    assert subprocess.check_output("./load") == expected
    Path("m/added").touch()
    refused = subprocess.run("./load", capture_output=True)
    assert refused.returncode == 1 and b"added" in refused.stdout


def test_a_sync_downloads_only_the_files_that_differ(pfmt, registry):
    Path("source").mkdir()
    for name, size in (("first", 4 << 20), ("middle", 1 << 20), ("second", (4 << 20) + 5)):
        Path("source", name).write_bytes(random.Random(name).randbytes(size))
    binding.pack("source", "m.pdm")
    binding.unpack("m.pdm", "out")
    flip("source/middle")
    binding.pack("source", "m.pdm")
    binding.push("m.pdm", f"{registry}/m:2", plain_http=True)
    kept = Path("out/first").stat()
    with run_relay(registry) as relay:
        binding.unpack(f"{relay.host}/m:2", "out", sync=True, plain_http=True)
        assert relay.take_count() < 3 << 20
    assert contents("out") == contents("source")
    assert os.path.samestat(Path("out/first").stat(), kept)
