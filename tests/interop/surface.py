"""The public API as lines of text. Run by itself, it adds new ones to tests/frozen/api.txt."""

import dataclasses
import inspect
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from conftest import ROOT, Program, binding

BASELINE = ROOT / "tests/frozen/api.txt"

# Callers allocate these, with no struct_size, or they lie within other structs.
CLOSED = {"pfmt_error", "pfmt_chunk", "pfmt_tensor", "pfmt_credential"}
CLOSED |= {"pfmt_changed_element", "pfmt_channels"}

# Commands over the frozen files, whose exit codes and members of JSON count.
SAMPLES = """\
key list
key new sample --store plain
key rotate sample
key revoke sample --version 1
key protect sample --store plain -o copy.json
key trust policy.json --accept-revocations
key trust policy.json
unpack packed.pdm -o folder
pack folder -o new.pdm
harden folder --no-kcr -o new.pdm
inspect resnet.pdm
inspect packed.pdm
drill resnet.pdm --hole 2% -o bad.pdm
drill resnet.pdm --hole 60% -o lost.pdm
verify resnet.pdm
verify bad.pdm
verify lost.pdm
verify policy.json
verify missing.pdm
audit bad.pdm folder
audit --rules
diff packed.pdm 16-bit.pdm
repair bad.pdm
rekey resnet.pdm --deployment us-1 -o new.pdm
unpack new.pdm -o leak
trace leak --original resnet.pdm --deployment us-1
infer resnet.pdm folder/samples/1-trouser.png
calibrate resnet.pdm folder/samples -o new.pdm
eval resnet.pdm labelled
push resnet.pdm oci:layout:1
pull oci:layout:1 -o new.pdm
"""


def clang(*words):
    command = ["clang", "-I", ROOT / "libpfmt/include", *words, "-xc", "-"]
    return subprocess.check_output(command, input="#include <pfmt/pfmt.h>", text=True)


def c_lines():
    for node in json.loads(clang("-fsyntax-only", "-Xclang", "-ast-dump=json"))["inner"]:
        name, parts = node.get("name", ""), node.get("inner", [])
        if not name.startswith("pfmt_"):
            continue
        if node["kind"] in ("FunctionDecl", "TypedefDecl"):
            yield f"c {node['kind'][:-4].lower()} {name}: {node['type']['qualType']}"
        fields = [part for part in parts if part["kind"] == "FieldDecl"]
        for place, field in enumerate(fields):
            yield f"c field {name}.{field['name']}: {place}, {field['type']['qualType']}"
        if fields and name in CLOSED:
            yield f"c closed {name}: {len(fields)} fields"
        value = -1
        for constant in (part for part in parts if part["kind"] == "EnumConstantDecl"):
            given = [each["value"] for each in constant.get("inner", []) if "value" in each]
            value = int(given[0]) if given else value + 1
            yield f"c enum {constant['name']}: {value}"
    for name, value in re.findall(r"#define (PFMT_\w+) (.+)", clang("-dM", "-E")):
        yield f"c macro {name}" + (f": {value}" if re.match(r"[(\-\dU]", value) else "")


def command_lines():
    def help_of(*words):
        return subprocess.check_output([Program.path, *words, "--help"], text=True)

    listing = help_of().partition("Commands:\n")[2].partition("\n\n")[0]
    for command in (line[:18].strip() for line in listing.splitlines()):
        options = help_of(*command.split()).partition("\nOptions:")[2]
        for letter, name, value in re.findall(r"^  (-\w, | {4})(--\S+)( \S)?", options, re.M):
            yield f"option {command} {name}{' VALUE' * bool(value)}"
            yield from [f"option {command} {letter[:2]}"] * bool(letter.strip())


def paths_in(value, path=""):
    if isinstance(value, dict):
        for name, member in value.items():
            yield f"{path}.{name}"
            yield from paths_in(member, f"{path}.{name}")
    for member in value if isinstance(value, list) else []:
        yield from paths_in(member, f"{path}[]")


def result_lines(folder):
    shutil.copytree(ROOT / "tests/frozen/format-1", folder, dirs_exist_ok=True)
    shutil.copytree(ROOT / "fixtures/samples", folder / "labelled/trouser")
    options = {"cwd": folder, "env": {"PFMT_HOME": "home"}, "capture_output": True}
    for sample in SAMPLES.splitlines():
        words = sample.split()
        if words[-2:] == ["-o", "new.pdm"]:  # These samples write different models.
            (folder / "new.pdm").unlink(missing_ok=True)
        result = subprocess.run([os.path.realpath(Program.path), *words, "--json"], **options)
        report = json.loads(result.stdout)
        yield f"exit {sample}: {result.returncode}"
        command = " ".join(words[: 1 + (words[0] == "key")])
        yield from (f"json {command} {path}" for path in paths_in(report))
        yield from (f"rule {rule['rule']}" for rule in report.get("all_rules", []))


def python_lines():
    def parameters(name, function):
        for place, each in enumerate(inspect.signature(function).parameters.values()):
            if each.kind is each.VAR_KEYWORD and each.name == "signature":
                yield from (f"python {name}({key} = None)" for key in Signature.__optional_keys__)
                continue
            position = "" if each.kind is each.KEYWORD_ONLY else f" at {place}"
            default = "" if each.default is each.empty else f" = {each.default!r}"
            yield f"python {name}({each.name}{position}{default})"

    import pfmt.torch
    from pfmt.bundles import Signature

    yield from parameters("torch.load_file", pfmt.torch.load_file)
    for name in binding.__all__:
        found = getattr(binding, name)
        if inspect.isfunction(found) or found is binding.safe_open:
            yield from parameters(name, found)
        if dataclasses.is_dataclass(found):
            names = (field.name for field in dataclasses.fields(found))
            yield from (f"python {name}.{each}" for each in names if not each.startswith("_"))
        if inspect.isclass(found):
            yield from (f"python {name} is {base.__name__}" for base in found.__mro__[1:-1])
            yield from (f"python {name}.{each}" for each in vars(found) if not each.startswith("_"))


def current():
    with tempfile.TemporaryDirectory() as folder:
        return {*c_lines(), *command_lines(), *result_lines(Path(folder)), *python_lines()}


def released():
    return set(BASELINE.read_text().splitlines())


if __name__ == "__main__":
    BASELINE.write_text("".join(f"{line}\n" for line in sorted(released() | current())))
