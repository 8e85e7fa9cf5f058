"""Input just past each stated limit. A case writes it, and gives a command to refuse it."""

import contextlib
import http.server
import io
import itertools
import json
import os
import pickle
import struct
import subprocess
import tarfile
import threading
import zipfile
import zlib
from hashlib import sha256
from pathlib import Path

import numpy as np
import onnx
import torch
import zstandard
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from onnx import helper
from PIL import Image

from reader.container import SIGNED, header_for, metadata_block

ROOT = Path(__file__).parents[2]
VECTORS, FROZEN = ROOT / "spec/vectors", ROOT / "tests/frozen/format-1"
MIB = 1 << 20
CAP = ["prlimit", f"--as={1 << 30}"]
HARDEN, VERIFY = "harden m --no-kcr -o out", f"verify m --policy {VECTORS}/policy.json"
INFER = f"infer {FROZEN}/resnet.pdm --policy {FROZEN}/policy.json"
TRACE = f"trace m --original {FROZEN}/resnet.pdm --deployments ids"

# Each has its name, its function, a part of the refusal, and whether it is quick to write.
CASES = []


def case(refusal, quick=True):
    def register(write):
        CASES.append((write.__name__.replace("_", " "), write, refusal, quick))

    return register


def write(content, size=0, name="m"):
    """The rest of the size is a hole."""
    Path(name).write_bytes(content)
    os.truncate(name, max(size, len(content)))


def safetensors(header, size=0):
    write(struct.pack("<Q", size or len(header)) + header, size and size + 8)
    return HARDEN


def tensor_with(shape):
    return safetensors(
        json.dumps({"w": {"dtype": "U8", "shape": shape, "data_offsets": [0, 0]}}).encode()
    )


@case("larger than 100 MB")
def safetensors_header():
    return safetensors(b'{"', 100_000_001)


@case("more than 8000000 values")
def safetensors_values():
    return safetensors(b'{"a":[' + b"0," * 8_000_000 + b"0]}")


@case("more than 500000 tensors", quick=False)
def safetensors_tensors():
    entries = (b'"%x":{"dtype":"U8","shape":[0],"data_offsets":[0,0]}' % n for n in range(500_001))
    return safetensors(b"{" + b",".join(entries) + b"}")


@case("more than 16 axes")
def axes():
    return tensor_with([0] * 17)


@case("more than 4 TiB")
def shape():
    return tensor_with([1 << 21, (1 << 21) + 1])


def torch_zip(content):
    with zipfile.ZipFile("m", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        file.writestr("m/data.pkl", content)
        file.writestr("m/version", "3\n")
    return HARDEN


def torch_file(content):
    torch.save(content, "m.pt")
    return "harden m.pt --no-kcr -o out"


@case("larger than 256 MiB", quick=False)
def pickle_size():
    return torch_zip(b"\x80\x02" + b"N0" * 128 * MIB + b"N.")


@case("more than 512 MiB")
def pickle_objects():
    return torch_zip(b"\x80\x02" + b"]" * 20 * MIB + b".")


@case("more than 10000000 objects", quick=False)
def shared_objects_of_a_pickle():
    content = []
    for _ in range(3):
        content = [content] * 300
    return torch_file(content)


@case("nests deeper than 32")
def pickle_depth():
    content = torch.ones(2)
    for _ in range(34):
        content = {"a": content}
    return torch_file(content)


@case("longer than 64 KiB")
def name_in_a_pickle():
    return torch_file({"a" * 65537: torch.ones(2)})


@case("more than 64 MiB")
def names_in_a_pickle():
    return torch_file({"a" * 60000: dict.fromkeys(map(str, range(1200)), torch.ones(2))})


@case("expands to more than")
def expansion_of_a_tensor():
    return torch_file({"w": torch.ones(1).expand(1 << 15, 1 << 14)})


@case("expands to more than")
def expansion_of_an_archive():
    member = tarfile.TarInfo("model.safetensors")
    member.size = (1 << 30) + 32 * MIB
    with Path("m").open("wb") as file, zstandard.ZstdCompressor(1).stream_writer(file) as stream:
        stream.write(member.tobuf())
        for _ in range(member.size // MIB + 1):
            stream.write(bytes(MIB))
    return HARDEN


@case("more than 500000 members", quick=False)
def members_of_an_archive():
    write(tarfile.TarInfo("a").tobuf() * 500_001 + bytes(1024))
    return HARDEN


@case("16 MiB of names", quick=False)
def names_in_an_archive():
    write(tarfile.TarInfo("a" * 60000).tobuf(tarfile.GNU_FORMAT) * 300 + bytes(1024))
    return HARDEN


@case("more than 16777216 objects")
def memo_in_an_audit():
    write(b"\x80\x04N" + b"\x94" * ((1 << 24) + 1) + b".", name="m.pkl")
    return "audit m.pkl"


@case("more than 10000 imports")
def imports_in_an_audit():
    write(b"\x80\x02" + b"".join(b"cm\nn%d\n0" % n for n in range(10_001)) + b"N.", name="m.pkl")
    write(b'{"version":1,"signers":[],"audit":{"allow_imports":["m.*"]}}')
    return "audit m.pkl --policy m"


@case("nest deeper than 8")
def archives_in_archives():
    content = pickle.dumps([])
    for _ in range(10):
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as file:
            file.writestr("a.zip", content)
        content = stream.getvalue()
    write(content)
    return "audit m"


def many_files():
    for folder in range(501):
        Path(f"m/{folder}").mkdir(parents=True)
        for name in range(1000):
            os.mknod(f"m/{folder}/{name}")


@case("more than 500000 files", quick=False)
def files_in_an_audit():
    many_files()
    return "audit m"


@case("more than 500000 files", quick=False)
def files_of_a_folder():
    many_files()
    return "pack m -o out"


@case("64 parts")
def depth_of_folders():
    Path("m", *"a" * 65).mkdir(parents=True)
    return "pack m -o out"


@case("paths differ")
def paths_in_git():
    def git(*words, lines=""):
        names = {
            f"GIT_{who}_{what}": "a"
            for who in ("AUTHOR", "COMMITTER")
            for what in ("NAME", "EMAIL")
        }
        settings = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1", **names}
        return subprocess.check_output(
            ["git", *words], input=lines, text=True, env=settings
        ).strip()

    git("init", "--quiet", "--initial-branch=main")
    base = git("commit-tree", git("mktree"), "-m", "a")
    entry = f"100644 blob {git('hash-object', '-w', '--stdin')}"
    for _ in range(3):
        entry = "040000 tree " + git("mktree", lines="".join(f"{entry}\t{n}\n" for n in range(127)))
    return f"check {base}..{git('commit-tree', entry.split()[2], '-p', base, '-m', 'b')}"


@case("larger than 64 MiB")
def config():
    write(b'{"a":"' + b"a" * 64 * MIB + b'"}', name="config.json")
    return "audit config.json"


@case("larger than 16 KiB")
def header_of_a_npy():
    write(b"\x93NUMPY\x01\x00" + struct.pack("<H", 16385) + b"{" + b" " * 16384)
    return HARDEN


@case("larger than 256 MiB")
def header_of_a_gguf():
    write(b"GGUF" + struct.pack("<IQQQcIQ", 3, 0, 1, 1, b"a", 8, 256 * MIB), 257 * MIB)
    return "audit m"


def model_of(nodes, shape, **weights):
    """The last node makes the output."""
    ends = (
        [helper.make_tensor_value_info("x", 1, shape)],
        [helper.make_tensor_value_info(nodes[-1].output[0], 1, None)],
    )
    tensors = [onnx.numpy_helper.from_array(values, name) for name, values in weights.items()]
    graph = helper.make_graph(nodes, "g", *ends, tensors)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)]).SerializeToString()


def field(number, content):
    size, length = len(content), b""
    while size > 127:
        size, length = size >> 7, length + bytes([size & 127 | 128])
    return bytes([number << 3 | 2]) + length + bytes([size]) + content


RELU = model_of([helper.make_node("Relu", ["x"], ["y"])], [1, 1])


@case("larger than 2 GiB")
def size_of_onnx():
    write(RELU + b"\x32\x80\x80\x80\x80\x08", len(RELU) + 6 + (2 << 30))
    return HARDEN


@case("nest")
def depth_of_onnx():
    graph = b""
    for _ in range(400):
        graph = field(1, field(5, field(6, graph)))
    write(RELU + field(7, graph))
    return HARDEN


@case("over 256 MiB")
def messages_of_onnx():
    write(RELU + field(7, b"\x2a\x00" * 4_000_000))
    return HARDEN


@case("more than 2000000 values", quick=False)
def values_of_a_graph():
    outputs = [f"{n:x}_" for n in range(2_000_001)]
    write(
        model_of([helper.make_node("Other", ["x", "w"], outputs)], [1, 2], w=np.ones((2, 2), "f4"))
    )
    return "harden m -o out"


@case("more than 4194304 axes", quick=False)
def axes_of_a_graph():
    nodes = [helper.make_node("Reshape", ["x", "s"], [f"{n:x}_"]) for n in range(100_000)]
    write(model_of(nodes, [1 << 16], s=np.full(16, 2)))
    return "harden m -o out"


@case("too many channels")
def channels_of_a_plan():
    nodes, weights = [], {}
    for n in range(17):
        weights |= {f"u{n}": np.ones((1, MIB), "f2"), f"v{n}": np.ones((MIB, 1), "f2")}
        nodes += [
            helper.make_node("MatMul", ["x", f"u{n}"], [f"h{n}"]),
            helper.make_node("MatMul", [f"h{n}", f"v{n}"], [f"y{n}"]),
        ]
    write(model_of(nodes, [1, 1], **weights))
    return "harden m -o out"


@case("too finely")
def spans_of_a_plan():
    """Each bias follows all the parts."""
    parts = {f"p{n}": np.ones((1, 2), "f4") for n in range(1000)}
    biases = {f"b{n}": np.ones(2000, "f4") for n in range(251)}
    nodes = [
        helper.make_node("Concat", [*parts], ["joined"], axis=1),
        helper.make_node("Sum", ["joined", *biases], ["sum"]),
        helper.make_node("ReduceSum", ["sum"], ["y"]),
    ]
    write(model_of(nodes, [1, 1], **parts, **biases))
    return "harden m -o out"


def run_wide(side, channels, layers, kernel=1, keeps_all=False):
    """A small file whose pictures are large."""
    pads, names = [kernel // 2] * 4, ["x", *map(str, range(layers))]
    nodes = [
        helper.make_node("Conv", [a, "v" if a == "x" else "w"], [b], pads=pads)
        for a, b in itertools.pairwise(names)
    ]
    for name in names[1:-1] if keeps_all else []:
        nodes += [helper.make_node("Mul", [names[-1], name], [f"{name}*"])]
        names += [f"{name}*"]
    nodes += [
        helper.make_node("GlobalAveragePool", names[-1:], ["p"]),
        helper.make_node("Flatten", ["p"], ["y"]),
    ]
    weights = {
        name: np.ones((channels, count, kernel, kernel), "f4")
        for name, count in (("v", 3), ("w", channels))
    }
    write(model_of(nodes, [1, 3, side, side], **weights))
    subprocess.run([os.environ["PFMT"], *HARDEN.split()], check=True, capture_output=True)
    return f"infer out {ROOT}/fixtures/samples/4-coat.png"


@case("more than 268435456 numbers")
def array_of_a_pass():
    return run_wide(4096, 17, 1)


@case("more than 16 GiB")
def workspace_of_a_pass():
    return run_wide(1024, 256, 18, keeps_all=True)


@case("operations")
def operations_of_a_pass():
    return run_wide(1024, 128, 80, 3)


@case("more than 268 million pixels")
def pixels():
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    start = b"IHDR" + struct.pack(">IIBBBBB", 16385, 16384, 8, 0, 0, 0, 0)
    write(
        b"\x89PNG\r\n\x1a\n" + chunk(start) + chunk(b"IDAT" + zlib.compress(bytes(99))),
        name="m.png",
    )
    return f"{INFER} m.png"


@case("larger than 1 GiB")
def size_of_a_picture():
    write((ROOT / "fixtures/samples/4-coat.png").read_bytes(), (1 << 30) + 1, "m.png")
    return f"{INFER} m.png"


@case("scans")
def scans_of_a_jpeg():
    Image.new("L", (28, 28)).save(stream := io.BytesIO(), "JPEG", progressive=True)
    content = stream.getvalue()[:-2]
    write(content + content[content.rindex(b"\xff\xda") :] * 200 + b"\xff\xd9", name="m.jpg")
    return f"{INFER} m.jpg"


def with_labels(content):
    write(content, name="labels")
    return f"harden {ROOT}/fixtures/fashion-vit --labels labels -o out"


@case("larger than 16384 KiB")
def size_of_labels():
    return with_labels(b"a" * (16 * MIB + 1))


@case("more than 1000000 lines")
def lines_of_labels():
    return with_labels(b"a\n" * 1_000_001)


def with_deployments(content):
    write(content, name="ids")
    key = (FROZEN / "home/keys/default.json").read_text()
    Path(os.environ["PFMT_HOME"], "keys/traced.json").write_text(key)
    Path(os.environ["PFMT_HOME"], "keys/traced.json").chmod(0o600)
    subprocess.run([os.environ["PFMT"], "key", "rotate", "traced"], check=True, capture_output=True)
    Path("m").symlink_to(ROOT / "fixtures/fashion-resnet8.safetensors")
    return f"{TRACE} --key traced"


@case("larger than 32768 KiB")
def size_of_deployments():
    return with_deployments(b"a" * (32 * MIB + 1))


@case("layouts")
def layouts_of_a_trace():
    return with_deployments(b"".join(b"%x\n" % n for n in range(700_000)))


def with_policy(**members):
    write(json.dumps({"version": 1, "signers": [], **members}).encode())
    return f"verify {FROZEN}/packed.pdm --policy m"


@case("larger than 1024 KiB")
def size_of_a_policy():
    return with_policy(models=["a" * MIB])


@case("1000")
def signers():
    return with_policy(
        signers=[{"name": "a", "public_key": f"ed25519:{n:064x}"} for n in range(1001)]
    )


@case("more than 1000 items")
def names_in_a_policy():
    return with_policy(models=[*map(str, range(1001))])


def with_key(name, change, command="pack m -o out --passphrase-file m --key large"):
    key = json.loads((FROZEN / f"home/keys/{name}.json").read_text())
    change(key["store"])
    path = Path(os.environ["PFMT_HOME"], "keys/large.json")
    path.touch(0o600)
    path.write_text(json.dumps(key))
    write(b"a")
    return command


@case("larger than 4096 KiB")
def size_of_a_key():
    return with_key("default", lambda store: store["kcr_secrets"].append("0" * 4 * MIB))


@case("10000")
def versions_of_a_key():
    return with_key(
        "default", lambda store: store.update(kcr_secrets=["00" * 32] * 10_000), "key rotate large"
    )


@case("Argon2id may take")
def cost_of_a_passphrase():
    return with_key("passphrase", lambda store: store["argon2id"].update(memory_mib=4097))


@case("1024")
def length_of_a_passphrase():
    command = with_key("passphrase", lambda _: None)
    write(b"a" * 1025)
    return command


@case("255")
def name_of_a_model():
    write(b"a")
    return f"pack m -o out --name {'a' * 256}"


@case("larger than 4 MiB")
def manifest_of_an_artifact():
    Path("m").mkdir()
    write(b'{"imageLayoutVersion":"1.0.0"}', name="m/oci-layout")
    write(b"{", 4 * MIB + 1, "m/index.json")
    return "pull oci:m:1 -o out"


@case("larger than 512 MiB")
def size_of_a_report():
    write(b"{", 512 * MIB + 1)
    return "report m"


def served(status, headers, content=b""):
    """One answer to every request."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response_only(status)
            for name, value in {"Content-Length": len(content), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            with contextlib.suppress(ConnectionError):
                self.wfile.write(content)

    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"pull 127.0.0.1:{server.server_port}/m:1 --plain-http -o out"


@case("4 MiB")
def answer_of_a_registry():
    return served(200, {}, b"{" + b" " * 4 * MIB)


@case("more than 10 redirects")
def redirects():
    return served(307, {"Location": "/again"})


def signed(**members):
    """Both ends of a file, under the vectors' key."""
    seed = json.loads((VECTORS / "test-key.json").read_text())["store"]["signing_seed"]
    key = Ed25519PrivateKey.from_private_bytes(bytes.fromhex(seed))
    public = key.public_key().public_bytes_raw()
    manifest = {
        "name": "m",
        "key": {"id": sha256(public).hexdigest()[:32], "version": 1},
        **members,
    }
    frame = zstandard.compress(json.dumps(manifest, separators=(",", ":")).encode())
    statement = struct.pack("<Q", len(frame)) + frame
    envelope = public + key.sign(SIGNED + sha256(statement).digest()) + statement
    headers, block = (
        7 * header_for(1, len(envelope)),
        b"".join(metadata_block(len(envelope)).encode(envelope)),
    )
    write(headers + block + block + headers)
    return VERIFY


@case("envelope is larger than 256 MiB")
def envelope():
    write(7 * header_for(1, 256 * MIB + 1), 600 * MIB)
    return VERIFY


@case("larger than 64 MiB")
def size_of_a_manifest():
    return signed(more="a" * 64 * MIB)


@case("more than 8000000 values")
def values_of_a_manifest():
    return signed(more=[0] * 8_000_001)


@case("more than 500000 files")
def files_of_a_manifest():
    return signed(files=[{"path": "a", "size": 0}] * 500_001)


@case("more than 500000 tensors", quick=False)
def tensors_of_a_manifest():
    return signed(tensors=[{"name": "a", "dtype": "U8", "shape": [0]}] * 500_001)


@case("more than 256 requires")
def features():
    return signed(requires=["a"] * 257)


@case("larger than 4 TiB")
def payload():
    return signed(files=[{"path": "a", "size": (4 << 40) + 1}])


@case("too long")
def length_of_a_path():
    return signed(folders=["a" * 256])


@case("maximum parsing depth")
def depth_of_json():
    return safetensors(b'{"a":' + b"[" * 2049 + b"]" * 2049 + b"}")


def refusal_of(command):
    """What the program says under the cap on memory, if it refuses."""
    words = [*CAP, os.environ["PFMT"], *command.split(), "--threads", "2"]
    result = subprocess.run(words, capture_output=True, text=True, start_new_session=True)
    said = result.stdout + result.stderr
    return said if result.returncode in (1, 2) else f"exit {result.returncode}"
