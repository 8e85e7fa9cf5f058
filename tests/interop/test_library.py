"""The manual's example builds against the public headers, and does what it says."""

import re
import subprocess
from pathlib import Path

from conftest import ROOT


def test_the_example_in_the_manual(pfmt):
    manual = (ROOT / "docs/library.md").read_text()
    source, command = re.findall(r"```(?:c|sh)\n(.*?)```", manual, re.DOTALL)
    Path("load.c").write_text(source)
    Path("libpfmt").symlink_to(ROOT / "libpfmt")
    Path("build").symlink_to(Path(pfmt.path).parent)
    subprocess.run(["sh", "-c", f"{command.strip()} -Wall -Wextra -Werror"], check=True)
    subprocess.run(["sh", "-c", '"$0" key export >policy.json', pfmt.path], check=True)

    pfmt("harden", ROOT / "fixtures/fashion-resnet8.safetensors", "--no-kcr", "-o", "good.pdm")
    for hole, printed in [("4%", "ok\n"), ("40%", "unrepairable\n")]:
        pfmt("drill", "good.pdm", "-o", "model.pdm", "--hole", hole)
        assert subprocess.run("./a.out", capture_output=True, text=True).stdout == printed
