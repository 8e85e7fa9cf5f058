"""What a person gives a command: lists, policies, keys, names and reports."""

import json
import os
import shutil
import subprocess
from pathlib import Path

from .common import FROZEN, MIB, ROOT, VECTORS, case, write

TRACE = f"trace m --original {FROZEN}/resnet.pdm --deployments ids"


def with_labels(content):
    write(content, name="labels")
    return f"harden {ROOT}/fixtures/fashion-vit --labels labels -o out"


@case("larger than 16384 KiB")
def size_of_labels():
    return with_labels(b"a" * (16 * MIB + 1))


@case("more than 1000000 lines")
def lines_of_labels():
    return with_labels(b"a\n" * 1_000_001)


def with_deployments(content):
    write(content, name="ids")
    key = (FROZEN / "home/keys/default.json").read_text()
    Path(os.environ["PFMT_HOME"], "keys/traced.json").write_text(key)
    Path(os.environ["PFMT_HOME"], "keys/traced.json").chmod(0o600)
    subprocess.run([os.environ["PFMT"], "key", "rotate", "traced"], check=True, capture_output=True)
    Path("m").symlink_to(ROOT / "fixtures/fashion-resnet8.safetensors")
    return f"{TRACE} --key traced"


@case("larger than 32768 KiB")
def size_of_deployments():
    return with_deployments(b"a" * (32 * MIB + 1))


@case("layouts")
def layouts_of_a_trace():
    return with_deployments(b"".join(b"%x\n" % n for n in range(700_000)))


def with_policy(**members):
    write(json.dumps({"version": 1, "signers": [], **members}).encode())
    return f"verify {FROZEN}/packed.pdm --policy m"


@case("larger than 1024 KiB")
def size_of_a_policy():
    return with_policy(models=["a" * MIB])


@case("1000")
def signers():
    return with_policy(
        signers=[{"name": "a", "public_key": f"ed25519:{n:064x}"} for n in range(1001)]
    )


@case("more than 1000 items")
def names_in_a_policy():
    return with_policy(models=[*map(str, range(1001))])


@case("approvals has more than 1000 items")
def rules_of_approval():
    return with_policy(approvals=[{}] * 1001)


def with_attestations(content, size=0):
    shutil.copy(VECTORS / "releases/bad-unattested.pdm", "m")
    write(content, size, "m.intoto.jsonl")
    return f"verify m --policy {VECTORS}/releases/policy.json"


@case("larger than 16384 KiB")
def size_of_attestations():
    return with_attestations(b"{", 16 * MIB + 1)


@case("more than 1000 attestations")
def attestations():
    line = (VECTORS / "releases/good-approved.intoto.jsonl").read_bytes().splitlines()[0]
    return with_attestations(b"".join(b'{"n":%d,%s\n' % (n, line[1:]) for n in range(1001)))


@case("cannot be read")
def values_in_a_line_of_attestations():
    return with_attestations(b"[" + b"{}," * 3_900_000 + b"0]")


def with_key(name, change, command="pack m -o out --passphrase-file m --key large"):
    key = json.loads((FROZEN / f"home/keys/{name}.json").read_text())
    change(key["store"])
    path = Path(os.environ["PFMT_HOME"], "keys/large.json")
    path.touch(0o600)
    path.write_text(json.dumps(key))
    write(b"a")
    return command


@case("larger than 4096 KiB")
def size_of_a_key():
    return with_key("default", lambda store: store["kcr_secrets"].append("0" * 4 * MIB))


@case("10000")
def versions_of_a_key():
    return with_key(
        "default", lambda store: store.update(kcr_secrets=["00" * 32] * 10_000), "key rotate large"
    )


@case("Argon2id may take")
def cost_of_a_passphrase():
    return with_key("passphrase", lambda store: store["argon2id"].update(memory_mib=4097))


@case("1024")
def length_of_a_passphrase():
    command = with_key("passphrase", lambda _: None)
    write(b"a" * 1025)
    return command


@case("255")
def name_of_a_model():
    write(b"a")
    return f"pack m -o out --name {'a' * 256}"


@case("larger than 512 MiB")
def size_of_a_report():
    write(b"{", 512 * MIB + 1)
    return "report m"
