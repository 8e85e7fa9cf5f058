"""A program that was written against a release works with every later one."""

import ctypes
import re
import subprocess
from pathlib import Path

import pytest

import surface
from conftest import ROOT, Program
from pfmt import _structs

BUILD = Path(Program.path).parent


def test_the_api_only_grows():
    current, released = surface.current(), surface.released()
    assert sorted(released - current) == [], "these were released, and must stay as they are"
    assert sorted(current - released) == [], "`make api` records what is new"


@pytest.mark.parametrize(("name", "table"), [("libpfmt.so.0", "--dynamic"), ("libpfmt.a", "-g")])
def test_a_library_exports_the_public_functions_alone(name, table):
    listing = subprocess.check_output(["nm", table, "--defined-only", BUILD / name], text=True)
    declared = re.findall(r"c function (\w+)", "\n".join(surface.c_lines()))
    assert sorted(re.findall(r"^\w+ \w (.+)", listing, re.M)) == sorted(declared)


def test_the_binding_lays_structs_out_as_the_headers_do():
    claims = ["#include <pfmt/pfmt.h>"]
    for kind in vars(_structs).values():
        if getattr(kind, "__name__", "").startswith("pfmt_"):
            for name, _ in kind._fields_:
                field, size = getattr(kind, name), f"sizeof(({kind.__name__} *)0)->{name}"
                place = f"offsetof({kind.__name__}, {name}) == {field.offset}"
                claims.append(f'_Static_assert({place} && {size} == {field.size}, "");')
    claims.append(f'_Static_assert(sizeof(pfmt_error) == {ctypes.sizeof(_structs.Failure)}, "");')
    assert len(claims) > 50
    command = ["cc", "-fsyntax-only", "-I", ROOT / "libpfmt/include", "-xc", "-"]
    subprocess.run(command, input="\n".join(claims), text=True, check=True)
