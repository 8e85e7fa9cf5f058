"""`pfmt check` applies a policy's publishers as `pfmt audit` does."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

from repositories import isolate_git, new_repository
from signing import IDENTITY, ISSUER, make_chain, sign_keyless, sign_with_chain

POLICY = "pfmt-policy.json"
FOLDER = "third/vendor"
SIGNATURE = f"{FOLDER}/model.sig"


def write_weights(git, name, top=1):
    (git.path / name).parent.mkdir(parents=True, exist_ok=True)
    save_file({"w": np.linspace(0, top, 900, dtype=np.float32)}, git.path / name)


def policy(*required_for, **way):
    way = way or {"certificate_chain": Path("root.pem").read_text()}
    publisher = {"name": "Vendor", "required_for": required_for, **way}
    return {"version": 1, "signers": [], "publishers": [publisher]}


def sign(git, how=sign_with_chain):
    how(git.path / FOLDER, git.path / SIGNATURE)
    git("add", ".")


def errors(git, *words, code=1):
    return {name: rules for name, rules in git.check(*words, code=code).items() if rules}


@pytest.fixture
def git(pfmt, monkeypatch):
    """A model that its publisher must sign is staged. The repository's own path must not count."""
    isolate_git(monkeypatch, pfmt)
    make_chain()
    git = new_repository("vendor/work")
    git.commit(POLICY, policy("vendor"))
    write_weights(git, f"{FOLDER}/weights/model.safetensors")
    git.put(f"{FOLDER}/config.json", {})
    write_weights(git, "own.safetensors")
    git("add", ".")
    return git


def test_a_required_publisher_must_have_signed(git):
    assert set(errors(git, "--staged").values()) == {"signature-missing"}
    sign_with_chain(git.path / FOLDER, git.path / SIGNATURE)
    assert errors(git, "--staged"), "a signature that is not staged does not count"
    git("add", ".")
    assert errors(git, "--staged", code=0) == {}
    assert "2 files are as signed by Vendor" in str(git.report)
    make_chain()
    sign(git)
    assert errors(git, "--staged") == {SIGNATURE: "untrusted"}


CHANGES = {
    "changed": lambda git: write_weights(git, f"{FOLDER}/weights/model.safetensors", 2),
    "added": lambda git: git.put(f"{FOLDER}/code.py", "print()"),
    "link": lambda git: (git.path / FOLDER / "more.safetensors").symlink_to(
        "../../own.safetensors"
    ),
    "removed": lambda git: (git.path / FOLDER / "config.json").unlink(),
    "unsigned": lambda git: (git.path / SIGNATURE).unlink(),
}


@pytest.mark.parametrize("pattern", ["vendor", "/third/vendor/weights/"])
def test_a_change_below_a_signature_checks_it_again(git, pattern):
    sign(git)
    git.commit(POLICY, policy(pattern))
    for name, change in CHANGES.items():
        change(git)
        git("add", ".")
        rule = "signature-missing" if name == "unsigned" else "signed-files-differ"
        assert rule in errors(git, "--staged").values(), name
        git("reset", "--hard")
    git.stage("third/README.md", "text")
    assert git.check("--staged") == {}
    git("rm", "-rf", "third")
    assert git.check("--staged") == {}


def test_a_signature_that_nobody_requires_is_still_verified(git):
    sign(git)
    git.commit(POLICY, policy())
    CHANGES["changed"](git)
    git("add", ".")
    assert errors(git, "--staged") == {SIGNATURE: "signed-files-differ"}


def test_the_history_a_new_requirement_and_a_server(git):
    base = git("rev-parse", "HEAD").strip()
    server = new_repository("vendor/server.git", "--bare")
    server.run("pfmt", "hook", "install")
    git("push", server.path, "main")
    unsigned = git.commit()
    CHANGES["changed"](git)
    sign(git)
    git.commit()
    assert "signature-missing" in errors(git, f"{base}..HEAD").values()
    assert unsigned in str(git.report)
    assert "[signature-missing]" in git("push", server.path, "main", code=1)
    git("reset", "--soft", base)
    git.commit()
    git("push", server.path, "main")

    git.stage(POLICY, policy("vendor", "own.*"))
    assert errors(git, "--staged")["model.sig"] == "signature-missing"


def test_what_cannot_be_verified_is_not_checked(git, monkeypatch):
    sign(git, sign_keyless)
    git.commit(POLICY, policy("vendor", identity=IDENTITY, issuer=ISSUER))
    whole, root = ["HEAD..HEAD", "--all"], ["--trusted-root", str(Path("root.json").resolve())]
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert errors(git, *whole, code=4) == {SIGNATURE: "signature-unchecked"}
    assert errors(git, *whole, *root, code=0) == {}

    monkeypatch.setenv("GIT_NO_LAZY_FETCH", "1")
    git.stage(".gitattributes", "*.safetensors filter=lfs -text\n")
    git("add", "--renormalize", ".")
    git.commit()
    assert errors(git, *whole, *root, code=0) == {}
    shutil.rmtree(git.path / ".git/lfs")
    assert errors(git, *whole, *root, code=4)[SIGNATURE] == "signature-unchecked"
