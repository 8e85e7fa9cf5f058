"""The Python package declares what the headers declare. A failure lists every mismatch."""

import ctypes
import re
import subprocess

import pytest
from pycparser import CParser, c_ast

from conftest import ROOT
from pfmt import _library, _structs, errors
from pfmt._frameworks import DTYPES
from pfmt.auditing import WORST_FIRST

INCLUDE = ROOT / "libpfmt/include"
SCALARS = {
    "void": None,
    "bool": ctypes.c_bool,
    "char": ctypes.c_char,
    "int": ctypes.c_int,
    "unsigned": ctypes.c_uint,
    "double": ctypes.c_double,
    "size_t": ctypes.c_size_t,
    "uint32_t": ctypes.c_uint32,
    "uint64_t": ctypes.c_uint64,
}
STRUCTS = {
    kind.__name__: kind
    for kind in vars(_structs).values()
    if isinstance(kind, type) and hasattr(kind, "_fields_")
}


@pytest.fixture(scope="module")
def declared(tmp_path_factory):
    """The type of each function and typedef. Empty files stand in for the system's headers."""
    folder = tmp_path_factory.mktemp("system")
    text = "".join(header.read_text() for header in INCLUDE.glob("pfmt/*.h"))
    for name in re.findall(r"#include <(\w+\.h)>", text):
        (folder / name).touch()
    command = ["cc", "-E", "-P", "-U__GNUC__", "-I", folder, "-I", INCLUDE, INCLUDE / "pfmt/pfmt.h"]
    source = subprocess.check_output(command, text=True)
    system = {"bool", "FILE", *re.findall(r"\b(?:size|u?int\d+)_t\b", source)}
    tree = CParser().parse("".join(f"typedef int {name};" for name in system) + source)
    return {each.name: each.type for each in tree.ext if getattr(each, "name", None)}


def name_of(node):
    inner = node.type if isinstance(node, c_ast.TypeDecl) else None
    return " ".join(inner.names) if hasattr(inner, "names") else getattr(inner, "name", None)


def members_of(node):
    """The members of an enum or the fields of a struct, if that is what the node declares."""
    inner = getattr(node, "type", None)
    return (
        inner.values.enumerators if isinstance(inner, c_ast.Enum) else getattr(inner, "decls", [])
    )


def matches(declared, node, kind):
    """An untyped pointer may stand for any, but for a string or a struct that the package has."""
    if isinstance(node, c_ast.ArrayDecl):
        return hasattr(kind, "_length_") and matches(declared, node.type, kind._type_)
    if not isinstance(node, c_ast.PtrDecl):
        name = name_of(node)
        if isinstance(getattr(declared.get(name), "type", None), c_ast.Enum):
            return kind in (ctypes.c_int, ctypes.c_uint)
        return kind is (SCALARS | STRUCTS).get(name, "unknown")
    if name_of(node.type) == "char":
        return kind is ctypes.c_char_p
    if kind is ctypes.c_void_p:
        return name_of(node.type) not in STRUCTS
    if isinstance(node.type, c_ast.FuncDecl) and hasattr(kind, "_argtypes_"):
        return not [*faults_of_function(declared, node.type, (kind._restype_, *kind._argtypes_))]
    return hasattr(kind, "contents") and matches(declared, node.type, kind._type_)


def faults_of_function(declared, node, kinds):
    places = [("the result", node.type), *((each.name, each.type) for each in node.args.params)]
    if len(places) != len(kinds):
        yield f"it takes {len(places) - 1} arguments, and not {len(kinds) - 1}"
        return
    for (name, wanted), kind in zip(places, kinds, strict=True):
        if not matches(declared, wanted, kind):
            yield f"{name} is no {getattr(kind, '__name__', 'void')}"


def faults_of_struct(declared, node, kind):
    theirs, ours = {field.name: field.type for field in members_of(node)}, dict(kind._fields_)
    for name in ours:
        if name not in theirs:
            yield f"C has no field {name}"
        elif not matches(declared, theirs[name], ours[name]):
            yield f"{name} is no {ours[name].__name__}"
    if not kind.is_start:
        yield from (f"Python has no field {name}" for name in theirs if name not in ours)


def assert_none(faults):
    assert not faults, "\n" + "\n".join(faults)


def test_functions_and_fields_have_their_types(declared):
    ours = {f"pfmt_{name}": _library.signature(name) for name in _library.SIGNATURES} | STRUCTS
    faults = [f"{name}: C does not have it" for name in ours if name not in declared]
    for name in filter(declared.__contains__, ours):
        compare = faults_of_struct if name in STRUCTS else faults_of_function
        faults += [f"{name}: {each}" for each in compare(declared, declared[name], ours[name])]
    assert len(STRUCTS) > 20
    assert_none(faults)


def test_sizes_offsets_and_constants_are_the_compilers():
    constants = {name: value for name, value in vars(_structs).items() if type(value) is int}
    claims = [f"PFMT_{name} == {value}{'U' * (value > 0)}" for name, value in constants.items()]
    for name, kind in STRUCTS.items():
        claims += [] if kind.is_start else [f"sizeof({name}) == {ctypes.sizeof(kind)}"]
        for field, _ in kind._fields_:
            claims.append(f"offsetof({name}, {field}) == {getattr(kind, field).offset}")
            claims.append(f"sizeof(({name} *)0)->{field} == {getattr(kind, field).size}")
    source = "#include <pfmt/pfmt.h>\n" + "".join(f'_Static_assert({c}, "{c}");\n' for c in claims)
    command = ["cc", "-fsyntax-only", "-I", INCLUDE, "-xc", "-"]
    result = subprocess.run(command, input=source, text=True, capture_output=True)
    assert constants
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("enum", "ours", "left_out"),
    [
        ("status", errors.BY_CLASS, {"ok"}),
        ("dtype", DTYPES, {"F4", "F6_E2M3", "F6_E3M2"}),
        ("verdict", WORST_FIRST, {"skipped"}),
    ],
)
def test_the_package_knows_each_member_of_an_enum(declared, enum, ours, left_out):
    name, value, theirs = getattr(_library.library, f"pfmt_{enum}_name"), -1, set()
    for member in members_of(declared[f"pfmt_{enum}"]):
        value = int(member.value.value, 0) if member.value else value + 1
        theirs.add(name(value).decode())
    assert theirs - left_out == set(ours)


def test_a_misspelt_field_is_an_error():
    options = _structs.RepairOptions(force=True)
    assert (options.force, options.struct_size) == (True, ctypes.sizeof(options))
    with pytest.raises(AttributeError, match="froce"):
        _structs.RepairOptions(froce=True)
    with pytest.raises(AttributeError, match="froce"):
        options.froce = True
