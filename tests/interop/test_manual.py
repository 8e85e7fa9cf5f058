"""The manual's examples run, and print what it shows."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from conftest import ROOT
from json_types import faults_of_result
from test_install import BUILD, blocks, shell


@pytest.fixture
def readers_shell(pfmt):
    """Runs lines as a reader of the manual would, with no key yet."""
    shutil.rmtree("home")
    Path("fixtures").symlink_to(ROOT / "fixtures")
    paths = {"PYTHONPATH": str(ROOT / "tools/python"), "LD_LIBRARY_PATH": str(BUILD)}
    paths |= dict.fromkeys(("HOME", "TMPDIR"), str(Path.cwd())) | {"PYTHONDONTWRITEBYTECODE": "1"}
    paths["TORCH_LOGS"] = "-torch.utils._pytree"  # torchao, which other tests need, makes it warn
    return lambda line: shell(
        line, PATH=f"{BUILD}:{Path(sys.executable).parent}:{os.environ['PATH']}", **paths
    )


def is_shown_as(line, shown):
    """ "…" stands for any text. Ids differ from run to run, and sizes and counts a little."""
    parts = re.split(r"(…|\b[0-9a-f]{32,}\b|\b\d+(?:\.\d+)?\b)", shown)
    pattern, numbers = "", []
    for place, part in enumerate(parts):
        if place % 2 == 0:
            pattern += re.escape(part)
        elif part == "…" or len(part) >= 32:
            pattern += ".*" if part == "…" else f"[0-9a-f]{{{len(part)}}}"
        else:
            pattern += r"(\d+(?:\.\d+)?)"
            numbers.append(float(part))
    found = re.fullmatch(pattern, line)
    return bool(found) and [*map(float, found.groups())] == pytest.approx(numbers, rel=0.003)


def test_what_is_shown_must_match():
    assert is_shown_as(f"id {'a' * 32}: 1000 of x", f"id {'b' * 32}: 1001 of …")
    for line in "id 7 files", "id 9 files too", "ID 9 files":
        assert not is_shown_as(line, "id 9 files")


def split_transcript(text):
    """The lines that were typed, and the lines that were printed."""
    typed = re.compile(r"\$ |>( |$)").match
    lines = text.splitlines()
    return [line[2:] for line in lines if typed(line)], [line for line in lines if not typed(line)]


def check_transcript(readers_shell, page):
    script, shown = split_transcript("".join(blocks(page, "console")))
    readers_shell(
        "git config --global user.name test; git config --global user.email t@example.invalid"
    )
    printed = readers_shell("\n".join(["exec 2>&1", *script])).splitlines()
    assert len(printed) == len(shown) > 5, "\n".join(printed)
    assert [
        line for line, each in zip(printed, shown, strict=True) if not is_shown_as(line, each)
    ] == []


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_a_transcript_is_what_its_commands_print(readers_shell, download, page):
    """The README's first block changes the system, so `make test-fresh` runs that one."""
    download("HuggingFaceTB/SmolLM2-135M", "config.json")
    check_transcript(readers_shell, page)


def test_the_transcript_of_the_gate(readers_shell):
    readers_shell("pfmt key new")
    check_transcript(readers_shell, "docs/gate.md")


def test_the_transcript_of_seals(readers_shell, download):
    shutil.copytree(download("HuggingFaceTB/SmolLM2-135M"), "model")
    readers_shell("pfmt key new")
    check_transcript(readers_shell, "docs/seals.md")


def test_the_example_of_the_guard(readers_shell):
    Path("example.py").write_text(*blocks("docs/guard.md", "python"))
    assert [readers_shell("python example.py")] == blocks("docs/guard.md", "text")


def test_output_that_the_manual_does_not_describe_is_noticed(pfmt):
    result = pfmt("key", "list")
    result["keys"][0] |= {"tier": "4", "colour": 1}
    del result["trusted"]
    assert len(faults_of_result(["key", "list"], result)) == 3


def test_the_examples_of_the_python_manual(readers_shell):
    readers_shell("pfmt key new && pfmt key export >publisher.json")
    Path("example.py").write_text("".join(blocks("docs/python.md", "python")))
    assert "clean" in readers_shell(f"{sys.executable} example.py")


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(path):
        titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
        return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}

    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("spec/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            assert not anchor or anchor in anchors(path), (page, target, anchor)
