"""Times `pfmt check --staged` beside `git status`, and on a model in Git LFS beside `pfmt verify`.

Usage: check.py PFMT VENV. It needs 4 GiB in PFMT_BENCH_DIR (default /dev/shm).
"""

import os
import subprocess
import sys
import time
from pathlib import Path

from common import compare, pfmt, run, workplace, write_model

FILES = 50000
STAGED = 10
CHECK = pfmt("check", "--staged")


def git(*words):
    run(["git", "-c", "user.name=bench", "-c", "user.email=bench@example.invalid", *words])


def new_repository(folder):
    folder.mkdir()
    os.chdir(folder)
    git("init", "--quiet")
    git("config", "gc.auto", "0")
    Path("pfmt-policy.json").write_bytes(subprocess.check_output(pfmt("key", "export")))
    git("add", ".")
    git("commit", "-m", "policy")


def time_many_files(folder, folder_count):
    new_repository(folder)
    paths = [Path(f"src/{number % folder_count}/{number}.c") for number in range(FILES)]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"int value_{path.stem};\n" * 20)
    # Git reads again every file that is no older than the index.
    time.sleep(1.1)
    git("add", ".")
    git("commit", "-m", "sources")
    for path in paths[:: FILES // STAGED + 1]:
        path.write_text("int changed;\n")
    time.sleep(1.1)
    git("add", ".")
    title = f"`check --staged`, {FILES:,} files in {folder_count:,} folders"
    return compare(
        title, "`git status`", 1.5, lambda: run(CHECK), lambda: run(["git", "status"]), 21
    )


def time_large_model(folder):
    source = write_model(folder.parent / "model.safetensors", 1024)
    new_repository(folder)
    git("lfs", "install", "--local")
    git("lfs", "track", "*.pdm")
    run(pfmt("pack", source, "-o", "model.pdm"))
    git("add", ".")
    audit = pfmt("audit", "model.pdm")
    title = "`check --staged`, 1 GiB in Git LFS"
    return compare(title, "`pfmt audit`", 1.2, lambda: run(CHECK), lambda: run(audit), 11)


def main():
    os.environ |= {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    with workplace() as folder:
        results = [time_many_files(folder / str(count), count) for count in (2500, 50)]
        results.append(time_large_model(folder / "large"))
        os.chdir("/")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
