"""The shape of the code: what its libraries export and need, and what a new format takes."""

import graphlib
import re
import struct
import subprocess
from pathlib import Path

import pytest

from conftest import ROOT, Program

BUILD = Path(Program.path).parent
SOURCES = ROOT / "libpfmt/src"
HEADERS = ROOT / "libpfmt/include/pfmt"
MANUAL = (ROOT / "docs/architecture.md").read_text()
CORE_LIBRARIES = ["sodium", "crypto", "jansson", "xxhash", "zstd"]


def files_below(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def objects_below(*folders):
    sources = [path for folder in folders for path in sorted(folder.rglob("*.c"))]
    objects = [BUILD / path.relative_to(ROOT).with_suffix(".o") for path in sources]
    return [path for path in objects if path.exists() or not path.name.startswith("kernels_")]


def symbols(path, *options):
    listing = subprocess.check_output(["nm", "--just-symbols", *options, path], text=True)
    return set(listing.split())


def declared(header):
    text = (HEADERS / header).read_text()
    return set(re.findall(r"\b(pfmt_\w+)\([^*]", re.sub(r"/\*.*?\*/", "", text, flags=re.S)))


@pytest.mark.parametrize(("name", "table"), [("libpfmt.so.1", "--dynamic"), ("libpfmt.a", "-g")])
def test_a_library_exports_the_public_functions_alone(name, table):
    expected = set().union(*map(declared, HEADERS.iterdir()))
    assert symbols(BUILD / name, table, "--defined-only") == expected


def test_the_files_of_the_audit_do_not_call_each_other_in_a_circle():
    objects = objects_below(SOURCES / "review")
    homes = {name: path for path in objects for name in symbols(path, "--defined-only", "-g")}
    calls = {
        path: {homes[name] for name in symbols(path, "-u") if name in homes} for path in objects
    }
    assert BUILD / "libpfmt/src/review/audit/members.o" in calls[homes["pfmt_examine_file"]]
    graphlib.TopologicalSorter(calls).prepare()


def test_the_core_needs_only_its_five_libraries(tmp_path):
    def link(libraries):
        command = ["cc", "-shared", "-Wl,-z,defs", *objects_below(SOURCES / "core"), "-lm"]
        command += [*(f"-l{name}" for name in libraries), "-o", tmp_path / "core.so"]
        return subprocess.run(command, capture_output=True, text=True)

    assert link(CORE_LIBRARIES).stderr == ""
    assert "undefined reference" in link(CORE_LIBRARIES[1:]).stderr

    core = BUILD / "libpfmt-core.so.1"
    dynamic = subprocess.check_output(["readelf", "--dynamic", core], text=True)
    assert set(re.findall(r"NEEDED.*\[lib(\w+)", dynamic)) - {"c", "m"} == set(CORE_LIBRARIES)


def test_the_core_has_the_functions_that_the_manual_says():
    headers = "reader.h", "guard.h", "policy.h", "release.h", "status.h", "tensor.h"
    lacking = {"pfmt_policy_from_key", "pfmt_policy_from_keyring", "pfmt_policy_adopt"}
    expected = set().union(*map(declared, headers)) - lacking - {"pfmt_reader_choose_tensors"}
    expected -= {"pfmt_attest"}
    assert symbols(BUILD / "libpfmt-core.so.1", "--dynamic", "--defined-only") == expected


def test_no_reader_is_handed_a_path_below_proc():
    """The writer names its file through /proc, other programs show there, and reports go there."""
    paths = files_below(SOURCES) + files_below(ROOT / "tools/pfmt")
    pattern = r'"(/proc[^"]*|/dev/fd[^"]*)"'
    found = {(path.name, text) for path in paths for text in re.findall(pattern, path.read_text())}
    assert found - {("os.c", "/proc/self/statm")} == {
        ("os.c", "/proc/self/fd"),
        ("print.c", "/dev/fd/"),
        ("proc.c", "/proc/%d/task/*/children"),
        ("proc.c", "/proc/%d/%s"),
        ("hook.c", "/proc/self/exe"),
        ("push_command.c", "/proc/%ld/%s"),
    }


def build_with_format(example):
    Path("model/formats").mkdir(parents=True)
    Path("idx.c").write_text(example)
    table = (SOURCES / "model/formats/table.h").read_text()
    Path("model/formats/table.h").write_text(table.replace("ROW(gguf)", "ROW(gguf) ROW(idx)"))

    objects = objects_below(SOURCES, ROOT / "tools/pfmt")
    objects.remove(BUILD / "libpfmt/src/model/formats/table.o")
    dynamic = subprocess.check_output(["readelf", "-d", BUILD / "libpfmt.so.1"], text=True)
    command = ["cc", "-D_GNU_SOURCE", "-Wall", "-Werror", "-I.", f"-I{SOURCES}"]
    command += [f"-I{ROOT}/libpfmt/include", "idx.c", SOURCES / "model/formats/table.c", *objects]
    command += [BUILD / "generated/onnx.pb-c.o", "-o", "extended"]
    command += [f"-l:{name}" for name in re.findall(r"NEEDED.*\[(lib.*)\]", dynamic)]
    subprocess.run(command, check=True)
    return str(Path("extended").resolve())


def test_a_new_format_is_one_file_and_one_row(pfmt):
    array = b"\0\0\x08\x02" + struct.pack(">II", 20, 30) + bytes(range(200)) * 3
    Path("a.idx").write_bytes(array)
    Path("b.idx").write_bytes(array[:-1] + b"\xc6")
    Path("cut.idx").write_bytes(array[:-1])
    assert pfmt("audit", "a.idx", code=4)["files"][0]["format"] == "other"

    (example,) = re.findall(r"^```c\n(.*?)```", MANUAL, re.S | re.M)
    pfmt.path = build_with_format(example)
    assert pfmt("audit", "a.idx")["files"][0]["format"] == "idx"
    assert pfmt("audit", "cut.idx", code=1)["files"][0]["findings"][0]["rule"] == "truncated"
    assert pfmt("diff", "a.idx", "b.idx", code=1)["tensors"][0]["flipped_bits"] == 1
    pfmt("pack", "a.idx", "-o", "packed.pdm")
    assert pfmt("inspect", "packed.pdm")["tensors"][0]["shape"] == [20, 30]
    pfmt("harden", "a.idx", "--no-kcr", "-o", "hardened.pdm")
    assert pfmt.weights("hardened.pdm")["array"].numpy().tobytes() == array[12:]
