"""Counts what `pfmt audit` and three scanners notice in small files, and times them.

Usage: findings.py PFMT VENV. The other scanners take over 20 minutes.
"""

import sys

import model_files
from common import workplace
from scanners import SCANNERS, scan


def write_cases(folder):
    """The files of tests/interop/test_formats.py, each in a folder of its own."""
    cases = {"ordinary": [], "code": [], "cut": [], "flipped": []}
    for kind, paths in cases.items():
        source = "bad" if kind == "code" else "good"
        for name in model_files.names(source):
            if kind == "cut" and name in model_files.TEXTS:
                continue
            (folder / kind / name).mkdir(parents=True)
            path = model_files.make(source, name, folder / kind / name)
            if kind == "cut":
                model_files.cut(path)
            if kind != "flipped" or (
                name not in model_files.WITHOUT_MARK and model_files.flip(path)
            ):
                paths.append(path)
    return cases


def compare_findings(folder):
    """Each scanner exits with 1 for a finding, and with another code where it could not scan."""
    cases, codes, seconds = write_cases(folder), {}, dict.fromkeys(SCANNERS, 0)
    for name in SCANNERS:
        for path in (path for paths in cases.values() for path in paths):
            taken, _, codes[name, path] = scan(name, path)
            seconds[name] += taken

    print(f"\n| Files | {' | '.join(SCANNERS)} |\n|---|---|---|---|---|")
    for kind, paths in cases.items():
        for title, wanted in ("flagged", {1}), ("passed", {0}), ("not scanned", {2, 3, 4}):
            counts = [str(sum(codes[name, path] in wanted for path in paths)) for name in SCANNERS]
            print(f"| {len(paths)} {kind}: {title} | {' | '.join(counts)} |")
    print(f"| Time for all | {' | '.join(f'{each:.1f} s' for each in seconds.values())} |")
    for name in SCANNERS:
        print(
            f"\n{name} flags:", *(path.name for path in cases["ordinary"] if codes[name, path] == 1)
        )
        print(f"{name} misses:", *(path.name for path in cases["code"] if codes[name, path] != 1))
    is_right = [
        codes["pfmt", path] == (kind != "ordinary")
        for kind, paths in cases.items()
        for path in paths
    ]
    return [all(is_right), 5 * seconds["pfmt"] <= seconds["modelaudit"]]


if __name__ == "__main__":
    with workplace() as folder:
        results = compare_findings(folder)
    sys.exit(0 if all(results) else 1)
