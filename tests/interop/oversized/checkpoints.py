"""Checkpoints, and the archives and folders that hold them."""

import io
import json
import os
import pickle
import struct
import tarfile
import zipfile
from pathlib import Path

import torch
import zstandard

from .common import HARDEN, MIB, case, write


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


@case("maximum parsing depth")
def depth_of_json():
    return safetensors(b'{"a":' + b"[" * 2049 + b"]" * 2049 + b"}")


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


@case("more than 1000 parts")
def parts_of_a_model():
    Path("m").mkdir()
    components = {f"unet{number}": ["diffusers", "UNet2DModel"] for number in range(1001)}
    Path("m/model_index.json").write_text(json.dumps(components))
    return HARDEN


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
