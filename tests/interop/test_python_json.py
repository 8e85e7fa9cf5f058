"""Other programs' JSON is read as Python reads it."""

import json
import math
import random
import re
import subprocess
from pathlib import Path

import pytest
import torch
from safetensors.torch import save_file

NO_LENGTH = int(1e30)  # what transformers writes for a tokenizer without a length

NUMBERS = [
    "0",
    "-0",
    "7",
    "-12",
    "1.0",
    "-0.0",
    "0.1",
    "1e-5",
    "2E+3",
    "1e999",
    "-1e999",
    "1e-999",
    "5e-324",
    "1.7976931348623157e308",
    "NaN",
    "Infinity",
    "-Infinity",
    "9223372036854775807",
    "9223372036854775808",
    "-9223372036854775807",
    "-9223372036854775809",
    "18446744073709551616",
    "1000000000000000019884624838656",
]
PIECES = [
    *"ab é😀{[,:",
    "NaN",
    "u0000",
    r"\\",
    r"\"",
    r"\/",
    r"\n",
    r"\u0000",
    r"\u001f",
    r"\u00e9",
]
PIECES += [r"\ud83d\ude00", r"\ud800 ", r" \udfff", r"\ud800\n"]


def spell(rng, depth=0):
    """The text of a random value. Its names are short, so that some repeat."""

    def string():
        return '"' + "".join(rng.choices(PIECES, k=rng.randrange(3))) + '"'

    def item():
        return rng.choice(["", " ", "\r\n", "\t"]) + spell(rng, depth + 1) + rng.choice(["", " "])

    kind, count = rng.randrange(6 if depth < 4 else 4), rng.randrange(6)
    if kind == 4:
        return "[" + ",".join(item() for _ in range(count)) + "]"
    if kind == 5:
        return "{" + ",".join(f"{string()}:{item()}" for _ in range(count)) + "}"
    real = repr(rng.gauss(0, 1) * 10.0 ** rng.randrange(-300, 300))
    return [rng.choice(NUMBERS), string(), real, rng.choice(["true", "false", "null"])][kind]


def with_stand_ins(value):
    """What formats/config.h promises."""
    if isinstance(value, str):
        return re.sub("[\ud800-\udfff]", "\ufffd", value).replace("\0", r"\u0000")
    if isinstance(value, list):
        return [*map(with_stand_ins, value)]
    if isinstance(value, dict):
        return {with_stand_ins(name): with_stand_ins(each) for name, each in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return "a huge integer" if isinstance(value, int) and abs(value) >= 2**63 else value


def read_all(pfmt, texts):
    for number, text in enumerate(texts):
        Path(str(number)).write_bytes(text)
    command = [Path(pfmt.path).with_name("read-json"), *map(str, range(len(texts)))]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def test_random_documents_and_their_mutants_give_pythons_values(pfmt):
    rng = random.Random(29)
    texts = [rng.choice(["", "\ufeff"]) + spell(rng) for _ in range(1500)]
    for text in texts[:]:
        at = rng.randrange(len(text))
        texts.append(text[:at] + rng.choice(["", *'\\"0e-.,]} ']) + text[at + rng.randrange(2) :])
    texts = [text.encode() for text in texts]
    taken = 0
    for text, line in zip(texts, read_all(pfmt, texts), strict=True):
        try:
            expected = with_stand_ins(json.loads(text))
        except ValueError:
            continue
        taken += 1
        assert line != "refused", text
        assert json.dumps(json.loads(line)) == json.dumps(expected), text
    assert taken > 1600


def test_broken_text_is_refused(pfmt):
    texts = [b"", b" ", b"[1,]", b'{"a":1,}', b"[1/**/]", b"[nan]", b"{} x", b"{}{}", b'{"a":']
    texts += [b'["\xe9"]', b"[1]\0", b'["\\u0000', b'{} "\\u0000"', b"[" * 5000 + b"]" * 5000]
    assert read_all(pfmt, texts) == ["refused"] * len(texts)
    assert read_all(pfmt, [b"[" * 2000 + b"]" * 2000]) != ["refused"]


@pytest.mark.parametrize("name", ["config.json", "tokenizer_config.json", "trainer_state.json"])
def test_the_audit_sees_past_what_only_python_takes(pfmt, name):
    odd = {"model_max_length": NO_LENGTH, "loss": math.nan, "\0": "\0\ud800"}
    Path(name).write_text(json.dumps(odd)[:-1] + ', "far": 1e999, "far": 1}')
    pfmt("audit", name, code=0 if "config" in name else (0, 4))
    for text in [
        json.dumps(odd | {"auto_map": {"AutoModel": "a.B"}}),
        json.dumps({"auto_map": {"AutoModel": "a.B"}, "auto_map\0": {}}),
        '{"auto_map": {}, "auto_map": {"AutoModel": "a.B"}}',
    ]:
        Path(name).write_text(text)
        (file,) = pfmt("audit", name, code=1)["files"]
        assert [finding["rule"] for finding in file["findings"]] == ["remote-code"]


def draw(rng, depth=0):
    """A random value that Python's json can write."""

    def string():
        letters = [*'ab "\\/{[\0\n\x7f\x85é\u2028\ufeff😀', "\ud800", "\udfff", r"\u0000"]
        return "".join(rng.choices(letters, k=rng.randrange(5)))

    kind, count = rng.randrange(6 if depth < 4 else 4), rng.randrange(5)
    if kind == 4:
        return [draw(rng, depth + 1) for _ in range(count)]
    if kind == 5:
        keys = [rng.choice([string(), 7, 0.5, None, True]) for _ in range(count)]
        return {key: draw(rng, depth + 1) for key in keys}
    integer = rng.choice([-1, 1]) * rng.getrandbits(rng.choice([4, 63, 64, 65, 2000]))
    real = rng.gauss(0, 1) * 10.0 ** rng.randrange(-320, 308)
    constant = rng.choice([True, False, None, math.nan, math.inf, -math.inf, -0.0, NO_LENGTH])
    return [integer, real, string(), constant][kind]


def test_no_config_that_python_writes_is_refused_and_none_hides_code(pfmt):
    rng = random.Random(30)
    names = ["config.json", "tokenizer_config.json", "adapter_config.json", "model_index.json"]
    for number in range(200):
        config = {f"key{index}": {"value": draw(rng)} for index in range(4)}
        style = {"indent": rng.choice([None, 0, 2, "\t"]), "ensure_ascii": rng.random() < 0.5}
        saving = {"encoding": rng.choice(["utf-8", "utf-8-sig", "utf-16"])}
        saving |= {"newline": rng.choice(["\n", "\r\n"]), "errors": "backslashreplace"}
        for kind, last in ("good", {}), ("bad", {"auto_map": {"AutoModel": "a.B"}}):
            path = Path(kind, str(number), rng.choice(names))
            path.parent.mkdir(parents=True)
            path.write_text(json.dumps(config | last, **style), **saving)
    assert [file["verdict"] for file in pfmt("audit", "good")["files"]] == ["clean"] * 200
    found = [file["findings"] for file in pfmt("audit", "bad", code=1)["files"]]
    assert [[finding["rule"] for finding in each] for each in found] == [["remote-code"]] * 200


def test_a_bill_of_materials_has_the_architecture_of_such_a_config(pfmt):
    Path("m").mkdir()
    save_file({"weight": torch.ones(2, 2)}, "m/model.safetensors")
    config = {"architectures": ["Mamba2Model"], "time_step_limit": [0, math.inf], "n": NO_LENGTH}
    Path("m/config.json").write_text(json.dumps(config), encoding="utf-8-sig")
    pfmt("pack", "m", "-o", "m.pdm")
    assert "Mamba2Model" in pfmt.text("inspect", "m.pdm", "--cyclonedx")


def test_a_nul_in_the_metadata_of_safetensors(pfmt):
    for name in "ab":
        weights = {"w": torch.ones(2, 2)}
        save_file(weights, f"{name}.safetensors", {"note": f"x\0{name}"})
    pfmt("audit", "a.safetensors")
    pfmt("diff", "a.safetensors", "b.safetensors", code=1)
    pfmt("pack", "a.safetensors", "-o", "m.pdm")
    assert (pfmt.unpack("m.pdm") / "a.safetensors").read_bytes() == Path(
        "a.safetensors"
    ).read_bytes()
    assert (
        "NUL"
        in pfmt("harden", "a.safetensors", "--no-kcr", "-o", "h.pdm", code=(1, 2, 4))["error"][
            "message"
        ]
    )
