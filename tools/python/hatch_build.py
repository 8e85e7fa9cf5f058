"""Builds the library and the command with make, and puts them into the wheel."""

import os
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SONAME = "libpfmt.so.1"


class Hook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build = Path(os.environ.get("BUILD", "build"))
        jobs = f"--jobs={len(os.sched_getaffinity(0))}"
        # pip hides this output, so sudo would ask for a password out of the blue.
        settings = {"PFMT_INSTALL": "yes" if os.geteuid() == 0 else "no", **os.environ}
        subprocess.run(["make", jobs, f"BUILD={build}"], cwd=self.root, env=settings, check=True)

        stripped = Path(self.root, build, "stripped")
        stripped.mkdir(exist_ok=True)
        for name in SONAME, "pfmt":
            subprocess.run(["strip", stripped.parent / name, "-o", stripped / name], check=True)
        build_data["force_include"][str(stripped / SONAME)] = f"pfmt/{SONAME}"
        build_data["shared_scripts"][str(stripped / "pfmt")] = "pfmt"
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{sysconfig.get_platform().replace('-', '_')}"
