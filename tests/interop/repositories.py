"""Real git and git-lfs, apart from the user's settings, and the models that tests commit."""

import json
import os
import shutil
import subprocess
from pathlib import Path

from conftest import ROOT

# Inert: it names a function, and calls it with nothing.
UNSAFE_PICKLE = b"\x80\x02cos\ngetcwd\n)R."


class Repository:
    def __init__(self, path):
        self.path = Path(path).resolve()

    def run(self, *words, code=0, **options):
        """Its output, with stderr."""
        options |= {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        result = subprocess.run(
            words, cwd=self.path, errors="replace", start_new_session=True, **options
        )
        self.code = result.returncode
        assert code is None or result.returncode == code, result.stdout
        return result.stdout

    def __call__(self, *words, **options):
        return self.run("git", *words, **options)

    def put(self, name, source):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(source, Path):
            shutil.copyfile(source, self.path / name)
        else:
            (self.path / name).write_text(source if isinstance(source, str) else json.dumps(source))

    def stage(self, name, source):
        self.put(name, source)
        self("add", "--", name)

    def commit(self, name=None, source=None):
        """Past the hooks. Gives its id."""
        if name:
            self.stage(name, source)
        self("commit", "--no-verify", "--allow-empty", "-m", "change")
        return self("rev-parse", "HEAD").strip()

    def check(self, *words, code=0):
        """The rules of the errors and warnings, by file."""
        result = subprocess.run(
            ["pfmt", "check", *words, "--json"], cwd=self.path, capture_output=True
        )
        assert result.returncode == code, result.stdout + result.stderr
        self.report = json.loads(result.stdout)
        found = {}
        for file in self.report.get("files", []):
            rules = {each["rule"] for each in file["findings"] if each["severity"] != "note"}
            found[file["file"]] = " ".join(sorted(rules | set(found.get(file["file"], "").split())))
        return found

    def clone(self, path, *options):
        self("clone", *options, f"file://{self.path}", str(Path(path).resolve()))
        return Repository(path)


def isolate_git(monkeypatch, pfmt):
    for name in [name for name in os.environ if name.startswith(("GIT", "CI_", "PRE_COMMIT"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(Path.cwd()))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(Path.cwd()))
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    monkeypatch.setenv("PATH", f"{Path(pfmt.path).parent}:{os.environ['PATH']}")
    Path(".gitconfig").write_text(
        "[user]\nname = test\nemail = test@example.invalid\n[init]\ndefaultBranch = main\n"
        '[filter "lfs"]\nprocess = git-lfs filter-process\nrequired = true\n'
    )


def new_repository(path, *options):
    subprocess.run(["git", "init", "--quiet", *options, path], check=True)
    return Repository(path)


def make_models(pfmt):
    """Version 1 of the key is revoked. "downgraded" has version 2, and all others have 3."""
    models = {}

    def pack(name, *options, source="labels.txt"):
        models[name] = Path(f"{name}.pdm").resolve()
        pfmt("pack", ROOT / "fixtures" / source, "--name", "m", "-o", models[name], *options)

    for name in "revoked", "downgraded":
        pack(name)
        pfmt("key", "rotate")
    pack("good")
    pack("earlier", source="README.md")
    pfmt("key", "revoke", "--version", "1")
    pfmt("key", "new", "stranger")
    pack("untrusted", "--key", "stranger")
    models["stranger"] = pfmt("key", "export", "stranger")
    Path("home/keys/stranger.json").unlink()
    for name in "damaged", "unsafe":
        models[name] = Path(name).resolve()
    pfmt("drill", models["good"], "--cut", "100", "-o", "damaged")
    Path("unsafe").write_bytes(UNSAFE_PICKLE)
    return models | {"policy": pfmt("key", "export")}
