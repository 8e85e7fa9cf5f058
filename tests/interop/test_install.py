"""Each way of installing gives a program that does the main job outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from conftest import ROOT, Program

BUILD = Path(Program.path).parent
RESNET = ROOT / "fixtures/fashion-resnet8.safetensors"


def shell(line, folder=".", **variables):
    """Nothing of the make that runs the tests, or of their Python, gets through."""
    dropped = ("MAKE", "MFLAGS", "PYTHON", "LD_LIBRARY")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    options = {"cwd": folder, "env": kept | variables, "start_new_session": True}
    result = subprocess.run(["bash", "-euc", line], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def make(line, **variables):
    # Two tests must not write the manual at once.
    command = f'flock Makefile make --silent BUILD="{os.path.relpath(BUILD, ROOT)}" {line}'
    return shell(command, ROOT, **variables)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)```", (ROOT / page).read_text(), re.S | re.M)


def run_demo(program):
    assert "ankle-boot" in shell(f'"{ROOT}/tools/scripts/demo" "{program}" demo')


def test_install_and_uninstall(pfmt):
    stage = Path("a stage").resolve()
    make('install DESTDIR="$stage" PREFIX=/opt/p', stage=str(stage))
    share = stage / "opt/p/share"
    assert (stage / "opt/p/lib/libpfmt.so").resolve().name == "libpfmt.so.1"
    assert "libdir=/opt/p/lib\n" in (stage / "opt/p/lib/pkgconfig/pfmt.pc").read_text()

    commands = re.findall(r"^  ([a-z]+(?: [a-z]+)?)  ", shell(f"{pfmt.path} --help"), re.M)
    pages = {path.name for path in (share / "man/man1").iterdir()}
    assert pages == {"pfmt.1", *(f"pfmt-{name.replace(' ', '-')}.1" for name in commands)}
    problems = shell(
        "mandoc -Tlint -Wwarning *.1 | grep -v 'missing date' || true", share / "man/man1"
    )
    assert problems == ""
    page = shell("mandoc -Tascii pfmt-harden.1 | sed 's/.\\x08//g'", share / "man/man1")
    assert re.search(r"--passphrase-file FILE\s+its first line", page)

    for line, offered in [
        ("ke", ["key"]),
        ("key r", ["rotate", "revoke"]),
        ("harden m --no", ["--no-kcr", "--no-compress"]),
    ]:
        words = f"COMP_WORDS=(pfmt {line}); COMP_CWORD={len(line.split())}"
        bash = f'. bash-completion/completions/pfmt; {words}; _pfmt; echo "${{COMPREPLY[@]}}"'
        assert shell(bash, share).split() == offered
        fish = (
            f"fish -N -c 'source fish/vendor_completions.d/pfmt.fish; complete -C \"pfmt {line}\"'"
        )
        found = shell(f"{fish} | cut -f1", share, HOME=str(Path.cwd())).split()
        assert sorted(found) == sorted(offered)
        state = f"words=(pfmt {line}) CURRENT={len(line.split()) + 1} PREFIX={line.split()[-1]}"
        zsh = f"_describe() {{ print -l -- ${{(P)2}} }}; {state}; f() {{ . zsh/*/_pfmt }}; f"
        assert set(offered) <= set(shell(f"zsh -fc '{zsh}' | cut -d: -f1", share).split())

    make('uninstall DESTDIR="$stage" PREFIX=/opt/p', stage=str(stage))
    assert [path for path in stage.rglob("*") if not path.is_dir()] == []


def test_the_debian_package_and_the_c_example(pfmt):
    make("deb")
    (package,) = (BUILD / "dist").glob("pfmt_*.deb")
    assert "libsodium" in shell(f"dpkg-deb --field {package} Depends")
    shell(f"dpkg-deb --extract {package} root")
    run_demo("root/usr/bin/pfmt")

    (libraries,) = Path("root/usr/lib").resolve().iterdir()
    place = {
        "PKG_CONFIG_LIBDIR": f"{libraries}/pkgconfig",
        "PKG_CONFIG_SYSROOT_DIR": f"{Path.cwd()}/root",
    }
    Path("load.c").write_text(blocks("docs/library.md", "c")[0])
    (command,) = blocks("docs/library.md", "sh")
    shell(f"{command.strip()} -Wall -Wextra -Werror", **place)
    assert "libpfmt-core.so.1" in shell("readelf --dynamic a.out")
    shell("cc load.c -o full $(pkg-config --cflags --libs pfmt)", **place)
    for name in "pfmt", "pfmt-core":
        flags = f"$(pkg-config --static --cflags --libs {name} | sed s/-l{name}/-l:lib{name}.a/)"
        shell(f"cc load.c -o static-{name} {flags}", **place)
    shell(f"{pfmt.path} key export >policy.json")
    pfmt("harden", RESNET, "--no-kcr", "-o", "good.pdm")
    for hole, printed in [("4%", "ok\n"), ("40%", "unrepairable\n")]:
        pfmt("drill", "good.pdm", "-o", "model.pdm", "--hole", hole)
        line = "for program in a.out full static-*; do ./$program || true; done"
        assert shell(line, LD_LIBRARY_PATH=str(libraries)) == 4 * printed


def pip_install(source):
    shell(f'"{sys.executable}" -m venv venv && venv/bin/pip install --quiet "{source}"')
    run_demo("venv/bin/pfmt")
    code = f"""
import pfmt
pfmt.harden({str(RESNET)!r}, "m.pdm", arch="cifar-resnet")
print(pfmt.load_file("m.pdm")["linear.weight"].shape)
print(open("/proc/self/maps").read())
"""
    printed = shell('venv/bin/python -c "$code"', code=code)
    assert printed.startswith("(10, 64)")
    assert "site-packages/pfmt/libpfmt.so.1" in printed
    assert [*Path("venv").glob("lib/*/site-packages/pfmt/py.typed")]
    return printed


def test_the_wheel(pfmt):
    make(f"wheel VENV={sys.prefix}")
    (wheel,) = (BUILD / "dist").glob("libpfmt-*.whl")
    assert sysconfig.get_platform().partition("-")[2] in wheel.name
    assert "libpfmt.libs/libsodium" in pip_install(wheel)

    # CI takes a wheel that is named, or that an earlier run has cached, and builds nothing.
    installer = ROOT / "ci/pfmt-install"
    machine = {
        "PATH": f"{Path('bin').resolve()}:/usr/bin:/bin",
        "PFMT": "",
        "TMPDIR": str(Path.cwd()),
    }
    machine["PFMT_CACHE"] = str(Path("cache").resolve())
    Path("bin").mkdir()
    Path("bin/make").symlink_to("/bin/false")
    assert shell(f"{installer} cache", PFMT_PACKAGE=str(wheel), **machine) == ""
    key = re.match(r"key=pfmt-(\w+)", shell(f"{installer} cache", **machine))[1]
    Path("cache", key).mkdir(parents=True)
    shutil.copy(wheel, Path("cache", key))
    for package in str(wheel), "":
        program = shell(f"{installer} program", PFMT_PACKAGE=package, **machine).strip()
        assert shell(f"{program} --version").startswith("pfmt ")


def test_installing_from_git(pfmt, monkeypatch):
    """The clone is of the work tree as it is. It is built without optimizing, to save a minute."""
    shutil.copytree(ROOT, "source", ignore=shutil.ignore_patterns("build", ".git"))
    commit = "git -c user.name=test -c user.email=test@example.invalid commit --quiet -m all"
    shell(f"git init --quiet && git add . && {commit}", "source", GIT_CONFIG_GLOBAL="/dev/null")
    monkeypatch.setenv("CFLAGS", "-O0")
    monkeypatch.delenv("BUILD", raising=False)
    pip_install(f"git+{Path('source').resolve().as_uri()}")
