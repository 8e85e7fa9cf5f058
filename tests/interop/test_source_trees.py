"""`check` passes what ordinary projects commit, and says how to clear what it refuses."""

import gzip
import html
import importlib.util
import json
import pickle
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

from repositories import UNSAFE_PICKLE, isolate_git, new_repository

POLICY = "pfmt-policy.json"
EMPTY = {"version": 1, "signers": []}
OWN_CLASSES = b"\x80\x02(cshop\nBasket\n)\x81cshop\nItem\n)\x81l."


@pytest.fixture
def git(pfmt, monkeypatch):
    isolate_git(monkeypatch, pfmt)
    git = new_repository("work")
    git.commit(POLICY, EMPTY)
    return git


@pytest.mark.parametrize("package", ["sklearn", "pandas", "torchvision", "scipy.special"])
def test_an_installed_package_passes(git, package):
    top, *below = package.split(".")
    tree = Path(importlib.util.find_spec(top).origin).parent.joinpath(*below)
    one_quick_pack = "-c", "core.compression=0", "-c", "core.bigFileThreshold=1"
    git(*one_quick_pack, f"--work-tree={tree}", "add", "--ignore-removal", ".", ":!*.pyc")
    assert len(git("ls-files").split()) > 100
    assert set(git.check("--staged").values()) <= {""}


def test_a_compressed_picture_that_starts_with_zeros_is_no_damaged_tar(git):
    (git.path / "scan.ima.gz").write_bytes(gzip.compress(bytes(1024) + bytes(range(256)) * 8))
    git("add", "-A")
    assert git.check("--staged") == {}


def test_the_tests_of_a_package_count_only_if_they_run_code(git):
    def stage(name, members):
        with zipfile.ZipFile(git.path / name, "w") as archive:
            for member, content in members.items():
                archive.writestr(member, content)
        git("add", name)

    cut = pickle.dumps([*range(99)])[:-9]
    tests = {"shop/tests/data/old.pkl": OWN_CLASSES, "shop/tests/data/cut.pkl": cut}
    stage("shop-1.0-py3-none-any.whl", tests)
    Path("old.pkl").write_bytes(OWN_CLASSES)
    with tarfile.open(git.path / "shop-1.0.tar.gz", "w:gz") as archive:
        archive.add("old.pkl", "shop-1.0/tests/old.pkl")
    git("add", "-A")
    assert git.check("--staged") == {"shop-1.0-py3-none-any.whl": "", "shop-1.0.tar.gz": ""}
    assert "shop.Basket" in str(git.report)

    stage("shop-2.0-py3-none-any.whl", tests | {"shop/tests/a.pkl": UNSAFE_PICKLE})
    stage("shop-3.0-py3-none-any.whl", tests | {"shop/model.pkl": OWN_CLASSES})
    stage("shop.zip", {"shop/tests/data/old.pkl": OWN_CLASSES})
    assert {name: rules for name, rules in git.check("--staged", code=1).items() if rules} == {
        "shop-2.0-py3-none-any.whl": "dangerous-import",
        "shop-3.0-py3-none-any.whl": "unknown-import",
        "shop.zip": "unknown-import",
    }


def merge(old, new):
    if isinstance(old, dict):
        return old | {key: merge(old.get(key), value) for key, value in new.items()}
    return old + new if isinstance(old, list) else new


def follow_hints(git, policy):
    for file in git.report["files"]:
        for hint in {each["hint"] for each in file["findings"] if each["severity"] == "error"}:
            assert f"}} to {POLICY}, and " in hint
            policy = merge(policy, json.loads(hint[hint.index("{") : hint.rindex("}") + 1]))
    return policy


def test_each_refusal_names_the_setting_that_clears_it(git):
    rules = {"formats": ["pickle", "safetensors"], "max_mib": 1, "signed": ["release/"]}
    policy = EMPTY | {"repository": rules}
    git.commit(POLICY, policy)
    save_file({"fc.weight": np.full((2, 2), np.nan)}, git.path / "nan.safetensors")
    save_file({"fc.weight": np.ones((400, 400))}, git.path / "large.safetensors")
    np.save(git.path / "table.npy", np.ones(3))
    (git.path / "own.pkl").write_bytes(OWN_CLASSES)
    (git.path / 'a[1] "é"*.pkl').write_bytes(UNSAFE_PICKLE)
    (git.path / "link.onnx").symlink_to("elsewhere")
    git.put("release/m.safetensors", git.path / "large.safetensors")
    git.put("config.json", {"auto_map": {"AutoModel": "net.Net"}})
    git.put("empty.pt", "")
    git("add", "-A")
    found = git.check("--staged", code=1)
    assert set(" ".join(found.values()).split()) == {
        *("nan", "too-large", "forbidden-format", "unknown-import", "dangerous-import"),
        *("link", "unsigned", "remote-code", "absent"),
    }
    git.put(POLICY, follow_hints(git, policy))
    git("commit", "-m", "policy", "--", POLICY)
    git.check("--staged")

    (git.path / 'a[1] "é"2.pkl').write_bytes(UNSAFE_PICKLE)
    git("add", "-A")
    assert git.check("--staged", code=1)['a[1] "é"2.pkl'] == "dangerous-import"


def test_a_repository_without_a_policy_is_given_a_whole_one(git):
    git("rm", POLICY)
    git.commit()
    (git.path / "own.pkl").write_bytes(OWN_CLASSES)
    git("add", "-A")
    git.check("--staged", code=1)
    git.stage(POLICY, follow_hints(git, {}))
    git("commit", "-m", "policy", "--", POLICY)
    assert git.check("--staged") == {"own.pkl": ""}


def test_the_setting_is_in_every_report_in_hooks_and_for_the_history(git):
    setting = '{"audit": {"allow_imports": ["shop.Basket", "shop.Item"]}}'
    (git.path / "own.pkl").write_bytes(OWN_CLASSES)
    git("add", "-A")
    git.run("pfmt", "hook", "install")
    assert setting in git("commit", "-m", "model", code=1)
    forms = "sarif", "junit", "html"
    options = [word for form in forms for word in (f"--{form}", f"../{form}")]
    git.check("--staged", *options, code=1)
    for form in "junit", "html":
        assert setting in html.unescape(Path(form).read_text())
    # SARIF doubles braces, and escapes brackets.
    result = json.loads(Path("sarif").read_text())["runs"][0]["results"][0]
    assert setting in result["message"]["text"].format().replace("\\", "")

    git.commit()
    git("rm", "own.pkl")
    git.commit()
    git.check("HEAD~2..HEAD", code=1)
    assert "git rebase" in str(git.report)
    Path("wider.json").write_text(json.dumps(follow_hints(git, EMPTY)))
    git.check("HEAD~2..HEAD", "--policy", "../wider.json")


def test_a_pipeline_that_lacks_the_weights_of_a_component(pfmt, git):
    parts = {"unet": ["diffusers", "UNet2DModel"], "vae": ["diffusers", "AutoencoderKL"]}
    git.put("sd/model_index.json", {"_class_name": "LDMPipeline", **parts})
    for part in parts:
        git.put(f"sd/{part}/config.json", {})
    git("add", "-A")
    assert git.check("--staged") == {}
    git.commit()
    refused = {"sd/model_index.json": "missing-shard"}
    for part, code in ("unet", 1), ("vae", 0):
        weights = git.path / f"sd/{part}/diffusion_pytorch_model.fp16.safetensors"
        save_file({"fc.weight": np.ones((2, 2))}, weights)
        git("add", "-A")
        assert (refused.items() <= git.check("--staged", code=code).items()) == bool(code)
        assert ("but no weights: vae" in str(pfmt("audit", "work/sd", code=code))) == bool(code)
        git.commit()
    pfmt("audit", "work/sd/model_index.json")
    pfmt("harden", "work/sd", "--no-kcr", "-o", "whole.pdm")
    pfmt("pack", "whole.pdm", "-o", "again.pdm")
    pfmt("audit", "again.pdm")

    git("rm", weights)
    assert git.check("--staged", code=1) == refused
    pfmt("harden", "work/sd", "--no-kcr", "--allow", "missing-shard", "-o", "part.pdm")
    assert "but no weights: vae" in str(pfmt("audit", "part.pdm", code=1))
