"""spaCy's pipelines and MLflow's model folders, as writers/pipelines.py saved them."""

import configparser
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from model_files import FIXTURES, MARK, Calls
from repositories import isolate_git, new_repository
from test_configs import errors_by_folder


def assert_changes(pfmt, fixture, cases):
    """Each case is the rule that a change to a copy of the fixture breaks, and that change."""
    for number, (_, change) in enumerate(cases):
        change(shutil.copytree(FIXTURES / "good" / fixture, Path("cases", str(number))))
    found = errors_by_folder(pfmt("audit", "cases", code=1))
    assert [" ".join(sorted(found[n])) for n in range(len(cases))] == [rule for rule, _ in cases]


def replacing(name, old, new):
    def change(folder):
        content = (folder / name).read_bytes()
        assert old in content
        (folder / name).write_bytes(content.replace(old, new))

    return change


def writing(name, text):
    return lambda folder: (folder / name).write_text(text)


def flavor(name, **settings):
    def change(folder):
        description = yaml.safe_load((folder / "MLmodel").read_text())
        description["flavors"].setdefault(name, {}).update(settings)
        (folder / "MLmodel").write_text(yaml.safe_dump(description))

    return change


def test_what_an_mlflow_model_names_is_judged(pfmt):
    def rename_pickle(folder):
        """With other bytes behind it and no call, it is a pickle only because MLmodel says so."""
        (folder / "notes").write_bytes(b"cos\ngetcwd\n. and more")
        flavor("sklearn", pickled_model="notes")(folder)

    def requiring(line):
        return writing("requirements.txt", f"mlflow==3.0 # see https://example.invalid\n{line}\n")

    cases = [
        ("", requiring("--extra-index-url https://download.pytorch.org/whl/cpu")),
        ("", writing("pickle_module_info.txt", "mlflow.pytorch.pickle_module")),
        ("", lambda folder: (folder / "conda.yaml").unlink()),
        ("remote-code", flavor("python_function", python_model="model.pkl")),
        ("remote-code", flavor("python_function", model_code_path="model.py")),
        ("remote-code", flavor("python_function", code="model.pkl")),
        ("remote-code", flavor("sklearn", code="code")),
        ("remote-code", flavor("xgboost", model_class="os.getcwd")),
        ("remote-code", flavor("onnx", providers=[["QNN", {"backend_path": "own.so"}]])),
        ("remote-code", writing("pickle_module_info.txt", "this")),
        ("remote-code", writing("keras_module.txt", "this")),
        ("remote-code", requiring("own @ git+https://example.invalid/own")),
        ("remote-code", requiring("wheels/own-1-py3-none-any.whl")),
        ("remote-code", replacing("conda.yaml", b"- scikit-learn", b"- https://example.invalid/a")),
        ("dangerous-import stray-bytes", rename_pickle),
        ("outside-path", flavor("sklearn", pickled_model="../model.pkl")),
        ("outside-path", flavor("python_function", artifacts={"a": {"path": "/a"}})),
        ("missing-shard", lambda folder: (folder / "model.pkl").unlink()),
        ("missing-shard", flavor("pytorch", model_data="data")),
        ("unsupported", flavor("langchain", model_type="chain")),
        ("unsupported", flavor("transformers", source_model_name="a/b", source_model_revision="c")),
        ("malformed", replacing("MLmodel", b"code: null", b"code: a\n    !!null code: null")),
        ("malformed", writing("MLmodel", "flavors: [")),
    ]
    assert_changes(pfmt, "mlflow", cases)


def test_what_a_spacy_config_names_is_judged(pfmt):
    def setting(lines, section="[components.attribute_ruler]\n"):
        def change(folder):
            replacing("config.cfg", section.encode(), (section + lines + "\n").encode())(folder)
            configparser.RawConfigParser().read(folder / "config.cfg")

        return change

    def referring(folder):
        setting('own = {"@misc": "own.v1"}', "[training]\n")(folder)
        setting("a = ${training.own}")(folder)

    pipeline = b'pipeline = ["ner"'
    cases = [
        ("", setting('own = {"@misc": "own.v1"}', "[training]\n")),
        ("", setting('a = {"@layers": "Relu.v1"}\nb = ${paths.train}/b\n# source = "a"')),
        ("", setting('a = "text"\n  source = "more of that text"')),
        ("remote-code", setting('source = "this"')),
        ("remote-code", setting('  a = 1\n \N{NO-BREAK SPACE}source: "this"')),
        ("remote-code", setting('a = [1,\n  {"\\u0040misc":' + " " * 300 + '"own.v1"}]')),
        ("remote-code", setting('a = {"@callbacks": "spacy.copy_from_base_model.v1"}')),
        ("remote-code", setting('a = {"@readers": "srsly.read_json.v1", "path": "/a"}')),
        ("remote-code", setting('tokenizer_config = {"trust_remote_code": true}')),
        ("remote-code", replacing("config.cfg", b"spacy.HashEmbedCNN", b"own.HashEmbedCNN")),
        ("remote-code", referring),
        ("unsupported", setting('a = {"@misc": ${paths.train}}')),
        ("outside-path", replacing("config.cfg", pipeline, pipeline + b',"../other"')),
        ("missing-shard", lambda folder: (folder / "ner/model").unlink()),
    ]
    assert_changes(pfmt, "spacy", cases)


def binary(data):
    return b"\xc4" + bytes([len(data)]) + data


def text(word):
    return bytes([0xA0 + len(word)]) + word.encode()


def packed(members, key=text):
    """A map of MessagePack, from values that are packed already."""
    return bytes([0x80 + len(members)]) + b"".join(key(k) + v for k, v in members.items())


def test_spacys_binary_files_are_read(pfmt):
    def model(**members):
        return lambda folder: (folder / "ner/model").write_bytes(packed(members))

    def shim(**members):
        return model(shims=b"\x91\x91" + binary(packed(members)))

    def cut(folder):
        (folder / "ner/model").write_bytes((folder / "ner/model").read_bytes()[:-9])

    call, nan = pickle.dumps(Calls(), 2), np.float32("nan").tobytes()
    objects = {b"nd": b"\xc3", b"type": text("|O"), b"kind": binary(b"O"), b"data": binary(call)}
    tar_mark = (b" " * 251 + b"ustar\x0000").ljust(512)
    calling = b"\x91\x91" + binary(packed({"state": binary(call)}))
    cases = [
        ("", shim(config=packed({"model_type": text("bert")}))),
        ("nan", replacing("ner/model", np.float32(MARK).tobytes(), nan)),
        ("nan", replacing("kb/contents", np.float32(0.25).tobytes(), nan)),
        ("truncated", cut),
        ("dangerous-import", model(params=packed(objects, binary))),
        ("dangerous-import", shim(state=binary(call))),
        # These bytes also spell the signature of a tar, which spaCy does not look for.
        (
            "dangerous-import unknown-format",
            model(**{"a": b"\xda\x02\x00" + tar_mark, "shims": calling}),
        ),
        ("remote-code", shim(tokenizer=packed({"kwargs": packed({"trust_remote_code": b"\xc3"})}))),
        ("outside-path", shim(tokenizer=packed({"../vocab.txt": binary(b"a b")}))),
        ("over-limit", replacing("tokenizer", b"prefix_search", b"prefix_search" + b"\x91" * 99)),
    ]
    assert_changes(pfmt, "spacy", cases)


@pytest.mark.parametrize("name", ["spacy", "mlflow"])
def test_they_are_judged_alike_when_packed_zipped_or_committed(pfmt, monkeypatch, name):
    isolate_git(monkeypatch, pfmt)
    for kind, code in ("good", 0), ("bad", 1):
        repository = new_repository(kind)
        folder = shutil.copytree(FIXTURES / kind / name, Path(kind, name))
        repository("add", ".")
        repository.check("--staged", code=code)
        pfmt.text("pack", folder, "-o", f"{kind}.pdm")
        pfmt("audit", f"{kind}.pdm", code=code)
        pfmt("audit", shutil.make_archive(kind, "zip", folder), code=code)


def test_a_pipeline_with_a_nan_is_not_signed(pfmt):
    folder = shutil.copytree(FIXTURES / "good/spacy", Path("spacy"))
    replacing("ner/model", np.float32(MARK).tobytes(), np.float32("nan").tobytes())(folder)
    pfmt.text("pack", folder, "-o", "m.pdm", code=1)
    assert not Path("m.pdm").exists()
