"""The formats that only an audit reads."""

import struct
import zipfile

from .common import MIB, ROOT, case, write

GOOD = ROOT / "tests/formats/good"
UBJSON = b"{L" + struct.pack(">q", 7) + b"learner{i\1a"
TREES = b'{"learner":{"attributes":{},"trees":[{"a":['
NET = b'<net version="11"><layers>'


def audited(content, size=0, name="m"):
    write(content, size, name)
    return f"audit {name}"


def varint(number):
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def field(number, content):
    return bytes([number << 3 | 2]) + varint(len(content)) + content


@case("larger than 4 MiB")
def size_of_a_chat_template():
    return audited(b"a" * (4 * MIB + 1), name="chat_template.jinja")


@case("larger than 16 MiB")
def size_of_yaml():
    return audited(b"a" * (16 * MIB + 1), name="m.yaml")


@case("deeper than 128")
def depth_of_yaml():
    return audited(b"[" * MIB, name="m.yaml")


@case("repeat more than 16 MiB")
def aliases_of_yaml():
    return audited(b"- &a " + b"a" * MIB + b"\n- *a" * 17, name="m.yaml")


@case("larger than 2 GiB")
def size_of_trees():
    return audited(UBJSON, 2048 * MIB + 1)


@case("deeper than 64")
def depth_of_ubjson():
    return audited(UBJSON + b"[" * 65)


@case("more than 8000000 values")
def values_of_a_tree():
    return audited(UBJSON + b"[$i#L" + struct.pack(">q", 8_000_001), 9 * MIB)


@case("longer than 16 MiB")
def line_of_a_tree():
    return audited(b"tree\nversion=v4\nTree=0\nleaf_value=" + b"1 " * (8 * MIB) + b"1\n")


@case("larger than 256 MiB", quick=False)
def size_of_openvino():
    return audited(NET.ljust(256 * MIB + 1))


@case("deeper than 256")
def depth_of_openvino():
    return audited(NET + b"<a>" * 255)


@case("more than 1 GiB plus 32 times")
def bytes_that_tensors_claim():
    write(b"\1", MIB, "m.bin")
    layer = b'<layer type="Const"><data element_type="i32" size="%d"/></layer>' % MIB
    return audited(NET + layer * 1100, name="m.xml")


@case("deeper than 64")
def depth_of_flax():
    return audited(
        b"\x82\xa1a" + (GOOD / "flax_model.msgpack").read_bytes() + b"\xa1b" + b"\x91" * 65
    )


@case("larger than 256 MiB")
def size_of_a_tensorflow_index():
    return audited((GOOD / "saved_model/variables/variables.index").read_bytes(), 256 * MIB + 1)


@case("compressed blocks are larger than 256 MiB")
def expanded_size_of_a_tensorflow_index():
    index = (GOOD.parent / "tensorflow-cases/clean/snappy/variables.index").read_bytes()
    return audited(varint(256 * MIB + 1) + index[1:40] + index[44:])


@case("longer than 4096 bytes")
def name_in_a_tensorflow_graph():
    return audited(field(1, field(1, b"a" * 4097) + field(2, b"Const")))


@case("deeper than 100")
def depth_of_core_ml():
    model = (GOOD / "model.mlmodel").read_bytes()
    nested = b""
    for _ in range(101):
        nested = b"\xd2\x0c" + field(1, field(1, nested))[1:]  # a pipeline with one model
    return audited(model + nested)


@case("larger than 64 MiB")
def size_of_torchscript_source():
    write((GOOD / "scripted.pt").read_bytes())
    with zipfile.ZipFile("m", "a") as archive:
        archive.writestr(f"{archive.namelist()[0].split('/')[0]}/code/a.py", bytes(64 * MIB + 1))
    return "audit m"


def flat_table(number):
    """A FlatBuffer's table, 16 bytes after its layout, whose one field points just past it."""
    places = [4 * (each == number) for each in range(6)]
    return struct.pack("<8HiI", 16, 8, *places, 16, 4)


def flat_vector(count):
    """Every item is the table that follows."""
    return struct.pack(f"<{count + 1}I", count, *range(4 * count + 16, 16, -4))


@case("more than 1000000 tensors and operators")
def operators_of_tflite():
    """2,000 subgraphs are one, whose 2,000 operators are one."""
    subgraphs, operators = (flat_table(number) + flat_vector(2000) for number in (2, 3))
    return audited(struct.pack("<I4s", 24, b"TFL3") + subgraphs + operators + flat_table(5), MIB)


@case("a tree is larger than 64 MiB")
def size_of_a_tree_in_json():
    return audited(TREES + b"1," * (32 * MIB), name="m.json")


@case("more than 8000000 values")
def values_of_a_tree_in_json():
    return audited(TREES + b"1," * 8_000_000 + b"1]}", name="m.json")


@case("more than 4096 data files")
def data_files_of_a_checkpoint():
    """The index has a block of entries, a block that points to it, and a footer."""

    def entry(value):
        return bytes([0, 0, len(value)]) + value

    block = entry(b"\x08" + varint(4097) + b"\x1a\x02\x08\x01")
    for shard in range(4097):
        write(b"\1", name=f"m.data-{shard:05}-of-04097")
        block += entry(b"\x08\x04\x18" + varint(shard) + b"\x28\x01")
    blocks = entry(b"\0" + varint(len(block) + 4))
    footer = b"\0\0" + varint(len(block) + 9) + varint(len(blocks) + 4)
    magic = struct.pack("<Q", 0xDB4775248B80FB57)
    content = block + bytes(9) + blocks + bytes(9) + footer.ljust(40, b"\0") + magic
    return audited(content, name="m.index")


@case("512 MiB", quick=False)
def objects_of_joblib():
    start = b"\x80\x02cjoblib.numpy_pickle\nNumpyArrayWrapper\n"
    return audited(start + b"]" * (15 * MIB) + b".", name="m.joblib")
