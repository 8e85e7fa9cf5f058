"""Pickles inside other formats. Only harmless files are ever loaded; the rest name os.getcwd."""

import base64
import collections
import io
import json
import pickle
import shutil
import struct
import tarfile
import zipfile
from pathlib import Path

import cloudpickle
import joblib
import numpy as np
import pytest
import torch
import torch.distributed.checkpoint as dcp
from safetensors.torch import save_file
from torch.package import PackageExporter

from model_files import FIXTURES, Calls

CODE = {"dangerous-import"}
CALL = pickle.dumps(Calls())


def findings(pfmt, *arguments):
    """The errors of each file, none of which may have been skipped."""
    files = pfmt("audit", *arguments, code=(0, 1, 4))["files"]
    assert "skipped" not in {file["verdict"] for file in files}
    return {
        file["file"]: {each["rule"] for each in file["findings"] if each["severity"] == "error"}
        for file in files
    }


def assert_named_for_their_verdicts(pfmt, *patterns):
    names = sorted(
        str(path) for each in patterns or ["good*", "bad*"] for path in Path().glob(each)
    )
    found = findings(pfmt, *names)
    assert len(names) > 1
    assert found == {name: CODE if name.startswith("bad") else set() for name in names}


def copy_fixtures():
    shutil.copytree(FIXTURES / "inner", ".", dirs_exist_ok=True)


def as_tensor(content, dtype=torch.uint8):
    return torch.frombuffer(bytearray(content), dtype=dtype)


def saved(value, **options):
    stream = io.BytesIO()
    torch.save(value, stream, **options)
    return stream.getvalue()


def state_dict(extra):
    return {"fc.weight": torch.linspace(-1, 1, 64).reshape(8, 8), "fc._extra_state": extra}


def write_zip(name, members):
    with zipfile.ZipFile(name, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def test_agents_and_dill_as_their_libraries_write_them(pfmt):
    copy_fixtures()
    assert_named_for_their_verdicts(pfmt, "good-agent.zip", "*-dill.pkl")
    assert findings(pfmt, "bad-agent.zip")["bad-agent.zip"] >= CODE
    assert pfmt("audit", "good-agent.zip")["files"][0]["format"] == "stable-baselines3"
    pfmt("pack", "bad-agent.zip", "-o", "m.pdm", code=1)


def test_an_agent_needs_only_its_settings(pfmt):
    def settings(content, key=":serialized:"):
        return f'{{"a": {{"{key}": "{base64.b64encode(content).decode()}"}}}}'

    arrays = io.BytesIO()
    np.savez(arrays, w=np.ones(3))
    version2 = {"parameters": arrays.getvalue(), "parameter_list": '["w"]'}
    write_zip("good-2.zip", {"data": settings(cloudpickle.dumps(torch.ones(2))), **version2})
    write_zip("bad-2.zip", {"data": settings(cloudpickle.dumps(lambda: 0)), **version2})
    write_zip("bad-escaped.zip", {"data": settings(CALL, r":s\u0065rialized:")})
    write_zip("bad-padded.zip", {"DATA": "{}", "data": " " * 70_000 + settings(CALL)})
    write_zip("bad-weights.zip", {"data": settings(b"N."), "policy.pth": saved(Calls())})
    assert_named_for_their_verdicts(pfmt)

    write_zip("loose.zip", {"data": settings(CALL).replace('": "', '": "!')})
    assert findings(pfmt, "loose.zip") == {"loose.zip": {"malformed"}}
    write_zip("other.zip", {"data": '{"a": 1}\n{"a": 2}\n'})
    assert pfmt("audit", "other.zip", "good-2.zip")["files"][0]["format"] != "stable-baselines3"


def test_extra_state_in_every_format(pfmt):
    plain = {"scale": torch.tensor([1.0, float("inf")]), "margin": 0}
    states = {
        "good-empty": torch.empty(0, dtype=torch.uint8),
        "good-number": torch.tensor([99.0]),
        "good-plain": as_tensor(pickle.dumps(plain)),
        "good-padded": as_tensor(pickle.dumps(plain) + bytes(9)),
        "bad": as_tensor(CALL),
        "bad-typed": as_tensor(CALL.ljust(256, b"\0"), torch.int32),
        "bad-view": as_tensor(b"\xff" + CALL)[1:],
        "bad-zip": as_tensor(saved(Calls())),
    }
    for name, extra in states.items():
        save_file(state_dict(extra), f"{name}.safetensors")
        torch.save(state_dict(extra), f"{name}.pt")
        torch.save(
            {"model": state_dict(extra)}, f"{name}.pth", _use_new_zipfile_serialization=False
        )
    for name in "good-plain", "bad":
        Path(f"{name}.pkl").write_bytes(pickle.dumps(state_dict(states[name])))
    for name, content in ("good", plain), ("bad", Calls()):
        torch.save(state_dict(io.BytesIO(saved(content))), f"{name}-buffer.pt")
    torch.save(state_dict(io.BytesIO()), "good-empty-buffer.pt")
    save_file({"text": as_tensor(CALL)}, "good-never-unpickled.safetensors")
    assert_named_for_their_verdicts(pfmt)
    assert "harden" not in pfmt.text("audit", "bad.pt", code=1)


@pytest.mark.parametrize("command", [["pack"], ["harden", "--no-kcr"]], ids=["pack", "harden"])
def test_extra_state_at_the_gate_and_in_a_pdm(pfmt, command):
    for name, content in ("good", pickle.dumps({"margin": 0})), ("bad", CALL):
        Path(name).mkdir()
        shards = {
            key: f"model-0000{n}-of-00002.safetensors" for n, key in enumerate(state_dict(0), 1)
        }
        for key, tensor in state_dict(as_tensor(content)).items():
            save_file({key: tensor}, f"{name}/{shards[key]}")
        Path(name, "model.safetensors.index.json").write_text(json.dumps({"weight_map": shards}))
    pfmt(*command, "good", "-o", "good.pdm")
    pfmt(*command, "bad", "-o", "bad.pdm", code=1)
    pfmt(*command, "bad", "-o", "bad.pdm", "--allow", "dangerous-import")
    assert_named_for_their_verdicts(pfmt, "*.pdm")
    pfmt("pack", "bad.pdm", "-o", "again.pdm", code=1)


@pytest.mark.filterwarnings("ignore:torch.distributed is")
def test_items_of_a_distributed_checkpoint(pfmt):
    states = {
        "good": {**state_dict(as_tensor(pickle.dumps([1]))), "step": 3},
        "bad-tensor": state_dict(as_tensor(CALL)),
        "bad-buffer": state_dict(io.BytesIO(saved(Calls()))),
        "bad-moved": {"w": as_tensor(b"\xff" + CALL), "step": 3},
    }
    for name, state in states.items():
        dcp.save(state, checkpoint_id=name, no_dist=True)
    # This item's range is moved into a tensor.
    metadata = dcp.FileSystemReader("bad-moved").read_metadata()
    (place,) = (place for key, place in metadata.storage_data.items() if key.fqn == "step")
    place.offset = Path("bad-moved", place.relative_path).read_bytes().index(CALL)
    place.length = len(CALL)
    Path("bad-moved/.metadata").write_bytes(pickle.dumps(metadata))
    assert_named_for_their_verdicts(pfmt, "*/.metadata")


class Storage:
    """What pickle.dump writes for a storage, with any content."""

    def __init__(self, content):
        self.content = content

    def __reduce__(self):
        return torch.storage._load_from_bytes, (self.content,)


def test_tensors_of_pickle_dump(pfmt):
    weights = torch.nn.Linear(40, 30).state_dict()
    evil = Storage(saved(Calls(), _use_new_zipfile_serialization=False))
    for protocol in range(6):
        Path(f"good-{protocol}.pkl").write_bytes(pickle.dumps(weights, protocol))
        Path(f"bad-{protocol}.pkl").write_bytes(pickle.dumps([weights, evil], protocol))
    Path("good-bytes.pkl").write_bytes(
        pickle.dumps([saved(1, _use_new_zipfile_serialization=False)])
    )
    joblib.dump([weights, np.ones(3), weights["bias"] + 1], "good.joblib")
    joblib.dump([np.ones(3), evil], "bad.joblib")
    joblib.dump([weights, np.array([evil])], "bad-objects.joblib")
    shared = saved(1, _use_new_zipfile_serialization=False)
    unfollowed = {
        "zip": Storage(saved(Calls())),
        "twice": Storage(pickle.dumps(evil)),
        "computed": Storage(type("Bytes", (), {"__reduce__": lambda _: (bytes, ([78, 46],))})()),
        "changeable": [shared, np.ones(1), Storage(shared)],
        "passed-on": [weights, collections.defaultdict(torch.storage._load_from_bytes)],
    }
    for name, value in unfollowed.items():
        Path(f"bad-{name}.pkl").write_bytes(pickle.dumps(value))
    assert_named_for_their_verdicts(pfmt)

    deep = pickle.dumps(None)
    for _ in range(9):
        deep = pickle.dumps(Storage(deep))
    Path("deep.pkl").write_bytes(deep)
    assert findings(pfmt, "deep.pkl") == {"deep.pkl": {"over-limit"}}


def test_a_buffer_that_is_filled_in_disguise(pfmt):
    empty = b"ctorch.jit._pickle\nrestore_type_tag\nc_io\nBytesIO\n)\x81N\x86R"
    state = b"B" + struct.pack("<I", len(CALL)) + CALL + b"K\0N\x87b."
    Path("m.pkl").write_bytes(b"\x80\3" + empty + state)
    assert findings(pfmt, "m.pkl") == {"m.pkl": {"unknown-import"}}


def test_the_side_files_of_old_joblib(pfmt):
    copy_fixtures()
    assert_named_for_their_verdicts(pfmt, "good-joblib*", "good-compressed*", "bad-joblib.pkl")
    pfmt("pack", "good-joblib.pkl", "-o", "m.pdm", code=1)

    content = Path("good-joblib.pkl").read_bytes()
    Path("outside.pkl").write_bytes(content.replace(b"good-", b"../a-"))
    Path("missing.pkl").write_bytes(content.replace(b"good-", b"none-"))
    Path("swapped.pkl").write_bytes(content.replace(b"_01.npy", b"_01.txt"))
    Path("good-joblib.pkl_01.txt").write_text("cos\ngetcwd\n)R.")
    # scikit-learn's own copy of joblib
    Path("copy.pkl").write_bytes(content.replace(b"cjoblib.", b"csklearn.externals.joblib."))
    expected = {
        "copy.pkl": set(),
        "missing.pkl": {"missing-shard"},
        "outside.pkl": {"outside-path"},
        "swapped.pkl": CODE,
    }
    assert findings(pfmt, *expected) == expected


def write_tar(name, tensor_class):
    """The first format of torch.save, whose writer no longer installs."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, value):
            return "2" if value is torch else None

    def dumps(*values):
        return b"".join(pickle.dumps(value, 2) for value in values)

    root = io.BytesIO()
    Pickler(root, 2).dump(collections.OrderedDict(w=torch))
    numbers = struct.pack("<q3f", 3, 0.25, 0.5, 0.75)
    layout = struct.pack("<4q", 1, 3, 1, 0)
    members = {
        "sys_info": dumps({"little_endian": True}),
        "pickle": root.getvalue(),
        "tensors": dumps(2, (2, 1, torch.FloatTensor))
        + layout
        + dumps((3, 1, tensor_class))
        + layout,
        "storages": dumps(1, (1, "cpu", torch.FloatStorage)) + numbers + dumps([]),
    }
    with tarfile.open(name, "w", format=tarfile.PAX_FORMAT) as archive:
        for member, content in members.items():
            entry = tarfile.TarInfo(member)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


@pytest.mark.filterwarnings("ignore")
def test_the_tar_and_the_package_of_pytorch(pfmt):
    write_tar("good.pth", torch.FloatTensor)
    write_tar("bad.pth", Calls())
    assert torch.load("good.pth", weights_only=False)["w"].tolist() == [0.25, 0.5, 0.75]
    for name in "good.pt", "source.pt":
        with PackageExporter(name) as package:
            package.extern("**")
            package.save_pickle("model", "weights", torch.nn.Linear(4, 2).state_dict())
            if name == "source.pt":
                package.save_source_string("own", "")
    assert_named_for_their_verdicts(pfmt)
    assert findings(pfmt, "source.pt") == {"source.pt": {"remote-code"}}


@pytest.mark.filterwarnings("ignore")
def test_a_tar_whose_first_name_is_a_header_of_safetensors(pfmt):
    for name, tensor_class in ("good.bin", torch.FloatTensor), ("bad.bin", Calls()):
        write_tar(name, tensor_class)
        rest = Path(name).read_bytes()
        size = 512 - 88 + len(rest)
        text = f'{{"w":{{"dtype":"U8","shape":[{size}],"data_offsets":[0,{size}]}}}}'
        header = bytearray(tarfile.TarInfo().tobuf(tarfile.USTAR_FORMAT))
        header[:88] = struct.pack("<Q", 80) + text.encode().ljust(80)
        header[148:156] = b" " * 8
        header[148:155] = b"%06o\0" % sum(header)
        Path(name).write_bytes(header + rest)
    assert "w" in torch.load("good.bin", weights_only=False)
    assert_named_for_their_verdicts(pfmt)


def test_a_zip_is_judged_by_its_pickle_under_any_name(pfmt):
    """The first line of a zip ends within the name of its first class, at a byte set by chance."""
    model = torch.nn.Sequential(torch.nn.Linear(2, 2))
    model.step = model[0].forward
    for length in range(0, 200, 7):
        for protocol in 2, 4:
            content = {"notes": "one line\n" * (length % 2), "model": model}
            torch.save(content, f"good{protocol}{'-' * length}.pt", pickle_protocol=protocol)
    assert_named_for_their_verdicts(pfmt)
