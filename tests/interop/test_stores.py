"""Keys under a passphrase, in swtpm and in SoftHSM. Each test starts its own."""

import base64
import contextlib
import hmac
import json
import os
import pty
import shutil
import signal
import subprocess
import tempfile
import termios
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pkcs11
import pytest
from cryptography.hazmat.primitives import keywrap

from conftest import ROOT
from reader.container import find_envelope
from reader.manifest import parse

MODEL = (ROOT / "fixtures/fashion-resnet8.safetensors", "--arch", "cifar-resnet")
MODULE = "/usr/lib/softhsm/libsofthsm2.so"
PASSPHRASE, PIN = "a passphrase for tests", "pin-for-tests"


class Tpm:
    """A socket's path must be short, so it is not in the test's folder."""

    def __init__(self, folder):
        self.folder, self.process = Path(folder), None
        self.tcti = f"swtpm:path={folder}/socket"

    def start(self):
        socket = self.folder / "socket"
        self.process = subprocess.Popen(
            [
                *("swtpm", "socket", "--tpm2", "--flags", "not-need-init,startup-clear"),
                *("--tpmstate", f"dir={self.folder}", "--server", f"type=unixio,path={socket}"),
                *("--ctrl", f"type=unixio,path={socket}.ctrl", "--log", f"file={self.folder}/log"),
            ]
        )
        while self.run("tpm2_getrandom", "1", check=False).returncode != 0:
            assert self.process.poll() is None
            time.sleep(0.05)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def run(self, *words, check=True):
        return subprocess.run([*words, "--tcti", self.tcti], capture_output=True, check=check)

    def extend(self, pcr):
        self.run("tpm2_pcrextend", f"{pcr}:sha256={'11' * 32}")


@pytest.fixture
def tpm(pfmt, monkeypatch):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        device = Tpm(folder)
        monkeypatch.setenv("PFMT_TCTI", device.tcti)
        device.start()
        yield device
        device.stop()


def add_token(label):
    words = ["--init-token", "--free", "--label", label, "--pin", PIN, "--so-pin", "officer"]
    subprocess.run(["softhsm2-util", *words], check=True, capture_output=True)


@pytest.fixture
def token(pfmt, monkeypatch):
    Path("tokens").mkdir()
    Path("softhsm.conf").write_text(f"directories.tokendir = {Path('tokens').resolve()}\n")
    monkeypatch.setenv("SOFTHSM2_CONF", str(Path("softhsm.conf").resolve()))
    monkeypatch.setenv("PFMT_PIN", PIN)
    add_token("signing")
    return f"pkcs11:token=signing?module-path={MODULE}"


@contextlib.contextmanager
def logged_in():
    library = pkcs11.lib(MODULE)
    library.reinitialize()
    with library.get_token(token_label="signing").open(user_pin=PIN, rw=True) as session:
        yield session


@pytest.fixture(params=["passphrase", "tpm", "pkcs11"])
def store(request, pfmt, monkeypatch):
    """Makes the key "k" in that store."""
    option = request.param
    if request.param == "passphrase":
        monkeypatch.setenv("PFMT_PASSPHRASE", PASSPHRASE)
    elif request.param == "tpm":
        request.getfixturevalue("tpm")
    else:
        option = request.getfixturevalue("token")
    pfmt("key", "new", "k", "--store", option)
    return request.param


def store_of(path):
    return json.loads(Path(path).read_text())["store"]


def manifest_of(path):
    envelope = find_envelope(Path(path).read_bytes(), at_front=True)
    return parse(envelope[104:][: int.from_bytes(envelope[96:104], "little")])


def failure(pfmt, *words):
    """Wrong credentials change no key and write no file."""
    before = Path("home/keys/k.json").read_bytes()
    error = pfmt(*(words or ("harden", *MODEL, "--key", "k", "-o", "none.pdm")), code=2)["error"]
    assert Path("home/keys/k.json").read_bytes() == before
    assert not Path("none.pdm").exists()
    return error["message"]


def test_a_key_lives_its_life_and_shows_no_secret(pfmt, store, monkeypatch):
    Path("temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("temporary").resolve()))
    log = []

    def run(*words):
        for form in ([], ["--json"]):
            result = subprocess.run([pfmt.path, *map(str, words), *form], capture_output=True)
            assert result.returncode == 0, result.stderr
            log.append(result.stdout + result.stderr)
        return json.loads(result.stdout)

    run("harden", *MODEL, "--key", "k", "-o", "1.pdm")
    run("key", "rotate", "k")
    assert (
        run("rekey", "1.pdm", "--deployment", "eu", "-o", "3.pdm")["model"]["signer"]["key_version"]
        == 3
    )
    (key,) = run("key", "list", "k")["keys"]
    assert (key["store"], key["tier"]) == (store, {"passphrase": 4, "tpm": 3, "pkcs11": 2}[store])
    (match,) = run("trace", "3.pdm", "--original", *MODEL, "--key", "k")["matches"]
    assert (match["deployment"], match["key_version"]) == ("eu", 3)
    canonical = [
        pfmt.unpack(name, "--canonical") / "model.safetensors" for name in ("1.pdm", "3.pdm")
    ]
    assert canonical[0].read_bytes() == canonical[1].read_bytes()
    Path("policy.json").write_text(json.dumps(run("key", "export", "k")))

    secrets = [PASSPHRASE.encode(), PIN.encode()]
    if store != "pkcs11":
        pfmt("key", "protect", "k", "--store", "plain", "-o", "plain.json")
        plain = store_of("plain.json")
        for text in (plain["signing_seed"], *plain["kcr_secrets"]):
            raw = bytes.fromhex(text)
            secrets += [raw, text.encode(), base64.b64encode(raw)[:40]]
        Path("plain.json").unlink()
    log.append(json.dumps(manifest_of("3.pdm")).encode())
    for content in log + [path.read_bytes() for path in Path().rglob("*") if path.is_file()]:
        assert not any(secret in content for secret in secrets)
    assert not list(Path("temporary").iterdir())
    assert sorted(path.name for path in Path("home/keys").iterdir()) == ["default.json", "k.json"]

    # Verifying, exporting and revoking need no store.
    monkeypatch.setenv("PFMT_PASSPHRASE", "")
    monkeypatch.setenv("PFMT_PIN", "")
    monkeypatch.setenv("PFMT_TCTI", "swtpm:path=absent")
    pfmt("verify", "1.pdm", "3.pdm", "--policy", "policy.json")
    pfmt("key", "revoke", "k", "--version", "1")
    assert pfmt("verify", "1.pdm", code=1)["files"][0]["error"]["class"] == "revoked"


def test_concurrent_rotations_are_all_kept(pfmt, store):
    with ThreadPoolExecutor(4) as pool:
        reports = pool.map(lambda _: pfmt("key", "rotate", "k"), range(4))
    assert sorted(report["key"]["version"] for report in reports) == [2, 3, 4, 5]
    pfmt("harden", *MODEL, "--key", "k", "-o", "m.pdm")
    assert pfmt("trace", "m.pdm", "--original", "m.pdm", "--key", "k")["layouts"] == 5


def test_the_tpm_holds_the_key_to_its_pcrs(pfmt, tpm):
    pfmt("key", "new", "k", "--store", "tpm", "--pcrs", "0,7")
    tpm.extend(8)
    pfmt("key", "rotate", "k")
    tpm.extend(7)
    assert "PCR 7 has changed" in failure(pfmt)
    assert "PCR 7 has changed" in failure(pfmt, "key", "rotate", "k")

    # The values in the file only explain; it is the TPM that refuses.
    kept = Path("home/keys/k.json").read_text()
    pfmt("key", "new", "later", "--store", "tpm", "--pcrs", "0,7")
    edited = json.loads(kept)
    edited["store"]["tpm"]["pcrs"] = store_of("home/keys/later.json")["tpm"]["pcrs"]
    Path("home/keys/k.json").write_text(json.dumps(edited))
    assert "policy check failed" in failure(pfmt)
    Path("home/keys/k.json").write_text(kept)
    assert tpm.run("tpm2_getcap", "handles-transient").stdout == b""

    tpm.stop()
    assert "no TPM answers" in failure(pfmt)
    tpm.start()
    pfmt("key", "rotate", "k")
    tpm.run("tpm2_clear", "--auth-hierarchy", "p")
    assert "another TPM, or this one was cleared" in failure(pfmt)


def test_a_backup_brings_a_sealed_key_past_an_update(pfmt, tpm, monkeypatch):
    pfmt("key", "new", "k", "--store", "tpm")
    pfmt("harden", *MODEL, "--key", "k", "-o", "before.pdm")
    monkeypatch.setenv("PFMT_PASSPHRASE", PASSPHRASE)
    pfmt("key", "protect", "k", "-o", "backup.json")
    tpm.extend(7)
    assert "PCR 7" in failure(pfmt)
    shutil.copy("backup.json", "home/keys/k.json")
    assert pfmt("key", "protect", "k", "--store", "tpm")["key"]["tier"] == 3
    monkeypatch.delenv("PFMT_PASSPHRASE")
    pfmt("harden", *MODEL, "--key", "k", "-o", "after.pdm")
    assert Path("after.pdm").read_bytes() == Path("before.pdm").read_bytes()


def test_a_tcti_cannot_name_a_program(pfmt, tpm, monkeypatch):
    pfmt("key", "new", "k", "--store", "tpm")
    monkeypatch.setenv("PFMT_TCTI", "cmd:touch ran")
    assert "a TCTI starts with" in failure(pfmt)
    assert not Path("ran").exists()


def test_a_token_says_what_is_wrong(pfmt, token, monkeypatch):
    pfmt("key", "new", "k", "--store", token)
    monkeypatch.setenv("PFMT_PIN", "not-the-pin")
    assert failure(pfmt) == 'the PIN of the token "signing" is wrong'
    monkeypatch.delenv("PFMT_PIN")
    assert "needs its PIN" in failure(pfmt)
    message = failure(pfmt, "key", "new", "other", "--store", f"{token}&pin-value={PIN}")
    assert "PIN in the URI" in message
    assert PIN not in message
    assert "does not load" in failure(pfmt, "key", "new", "other", "--store", f"{token}.absent")

    monkeypatch.setenv("PFMT_PIN", PIN)
    assert "into or out of a token" in failure(pfmt, "key", "protect", "k", "--store", "plain")
    shutil.move(next(Path("tokens").iterdir()), "pulled")
    assert "is not present" in failure(pfmt)
    add_token("signing")
    assert "does not hold the key" in failure(pfmt)


def test_a_uri_may_name_a_module_a_pin_file_and_a_key(pfmt, token, monkeypatch):
    with logged_in() as session:
        public, _ = session.generate_keypair(
            pkcs11.KeyType.EC_EDWARDS,
            mechanism=pkcs11.Mechanism.EC_EDWARDS_KEY_PAIR_GEN,
            public_template={pkcs11.Attribute.EC_PARAMS: bytes.fromhex("06032b6570")},
            label="release",
            store=True,
        )
        point = public[pkcs11.Attribute.EC_POINT][-32:]
    monkeypatch.delenv("PFMT_PIN")
    Path("pin").write_text(f"{PIN}\n")
    query = f"module-name=softhsm2&pin-source=file:{Path('pin').resolve()}"
    pfmt("key", "new", "k", "--store", f"pkcs11:token=signing;object=release?{query}")
    pfmt("pack", "pin", "--key", "k", "-o", "m.pdm")
    assert Path("m.pdm").read_bytes()[224:256] == point


def test_the_token_keeps_its_keys_and_wraps_secrets_by_rfc_3394(pfmt, token):
    pfmt("key", "new", "k", "--store", token)
    known = bytes(range(32))
    with logged_in() as session:
        signing = session.get_key(pkcs11.ObjectClass.PRIVATE_KEY)
        wrapping = session.get_key(pkcs11.ObjectClass.SECRET_KEY)
        for key in (signing, wrapping):
            assert key[pkcs11.Attribute.NEVER_EXTRACTABLE]
            assert key[pkcs11.Attribute.ALWAYS_SENSITIVE]
        assert not wrapping[pkcs11.Attribute.DECRYPT]

        # With a wrapping key that is known here, the next secret can be unwrapped outside.
        session.create_object(
            {
                pkcs11.Attribute.CLASS: pkcs11.ObjectClass.SECRET_KEY,
                pkcs11.Attribute.KEY_TYPE: pkcs11.KeyType.AES,
                pkcs11.Attribute.VALUE: known,
                pkcs11.Attribute.ID: wrapping.id,
                pkcs11.Attribute.TOKEN: True,
                pkcs11.Attribute.WRAP: True,
                pkcs11.Attribute.UNWRAP: True,
            }
        )
        wrapping.destroy()
    pfmt("key", "rotate", "k")
    pfmt("harden", *MODEL, "--key", "k", "-o", "m.pdm")
    wrapped = store_of("home/keys/k.json")["kcr_secrets"][1]
    secret = keywrap.aes_key_unwrap(known, bytes.fromhex(wrapped))
    expected = hmac.digest(secret, b"pfmt secret id", "sha256")[:8].hex()
    assert manifest_of("m.pdm")["kcr"]["secret_id"] == expected
    for path in filter(Path.is_file, Path().rglob("*")):
        assert secret not in path.read_bytes()
        assert secret.hex().encode() not in path.read_bytes()


def converse(pfmt, words, answers):
    """Runs the program on a terminal, and gives its exit code and all that the terminal showed."""
    terminal, seat = pty.openpty()
    command = ["setsid", "--ctty", pfmt.path, *words]
    shown = b""
    with subprocess.Popen(command, stdin=seat, stdout=seat, stderr=seat) as process:
        for answer in answers:
            shown += os.read(terminal, 4096)
            while not shown.endswith(b": "):
                shown += os.read(terminal, 4096)
            os.write(terminal, answer)
    assert termios.tcgetattr(seat)[3] & termios.ECHO
    os.close(seat)
    with contextlib.suppress(OSError):
        while piece := os.read(terminal, 4096):
            shown += piece
    os.close(terminal)
    return process.returncode, shown.decode()


def test_a_terminal_asks_and_does_not_echo(pfmt):
    code, shown = converse(pfmt, ["key", "new", "k"], [b"sesame\n", b"sesam\n"])
    assert (code, "differ" in shown) == (2, True)
    code, shown = converse(pfmt, ["key", "new", "k"], [b"sesame\n", b"sesame\n"])
    assert (code, "(passphrase)" in shown, "sesame" in shown) == (0, True, False)
    assert converse(pfmt, ["key", "rotate", "k"], [b"sesame\r"])[0] == 0
    code, shown = converse(pfmt, ["key", "rotate", "k"], [b"barley\n"])
    assert (code, "is wrong" in shown, "barley" in shown) == (2, True, False)
    assert converse(pfmt, ["key", "rotate", "k"], [b"ses\x03"])[0] == -signal.SIGINT
    assert converse(pfmt, ["key", "rotate", "k"], [b"\x04"])[0] == 2
    assert pfmt("key", "list", "k")["keys"][0]["version"] == 2
    assert "unencrypted" in converse(pfmt, ["key", "new", "open"], [b"\n"])[1]


@pytest.mark.parametrize("name", ["tpm", "pkcs11"])
def test_a_frozen_key_still_opens(pfmt, tpm, token, name):
    shutil.rmtree("tokens")
    shutil.copytree(ROOT / "tests/frozen/format-1", ".", dirs_exist_ok=True)
    tpm.stop()
    shutil.copy("tpm2-00.permall", tpm.folder)
    tpm.start()
    folder = pfmt.unpack(f"{name}.pdm", "--canonical")
    subprocess.run(["sha256sum", "--check", "../stores.sha256"], cwd=folder, check=True)
    pfmt("rekey", f"{name}.pdm", "--deployment", "new", "-o", "new.pdm")
    pfmt("verify", "new.pdm")


def offer_only(*mechanisms):
    with Path("softhsm.conf").open("a") as config:
        print("slots.mechanisms =", ",".join(f"CKM_{name}" for name in mechanisms), file=config)


def count_objects():
    with logged_in() as session:
        return len([*session.get_objects()])


def test_a_token_that_cannot_wrap_holds_only_the_signing_key(pfmt, token, monkeypatch):
    offer_only("EC_EDWARDS_KEY_PAIR_GEN", "EDDSA", "AES_KEY_GEN")
    assert "cannot wrap" in pfmt("key", "new", "k", "--store", token, code=2)["error"]["message"]
    assert count_objects() == 0

    monkeypatch.setenv("PFMT_PASSPHRASE", PASSPHRASE)
    pfmt("key", "new", "k", "--store", token)
    assert store_of("home/keys/k.json")["type"] == "pkcs11-signing"
    assert count_objects() == 2
    assert pfmt("harden", *MODEL, "--key", "k", "-o", "m.pdm")["model"]["kcr"]["moved"] > 0
    pfmt("key", "rotate", "k")
    pfmt("rekey", "m.pdm", "-o", "again.pdm")
    pfmt("verify", "m.pdm", "again.pdm")
    monkeypatch.setenv("PFMT_PASSPHRASE", "another")
    assert "passphrase" in failure(pfmt)


@pytest.mark.parametrize(
    "mechanisms", [["AES_KEY_GEN"], ["EDDSA"], ["EDDSA", "EC_EDWARDS_KEY_PAIR_GEN"]]
)
def test_a_key_that_cannot_be_made_leaves_nothing_on_the_token(
    pfmt, token, monkeypatch, mechanisms
):
    """The last one fails after the token has made its keys, because the file cannot be written."""
    offer_only(*mechanisms)
    monkeypatch.setenv("PFMT_PASSPHRASE", PASSPHRASE)
    Path("home/keys/k.json").symlink_to("nowhere/k.json")
    pfmt("key", "new", "k", "--store", token, code=2)
    assert count_objects() == 0
