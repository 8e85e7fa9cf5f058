"""Sigstore bundles: the conformance suite's cases, cosign, and the trusted root."""

import json
import shutil
import subprocess
from importlib.resources import files
from pathlib import Path

import pytest

from signing import IDENTITY, ISSUER, sign_keyless

(PUBLIC_ROOT,) = Path(files("sigstore._store")).glob("*cdn.sigstore.dev/trusted_root.json")
BEACON = "sigstore-conformance/extremely-dangerous-public-oidc-beacon"
DEFAULTS = {
    "identity": f"https://github.com/{BEACON}/.github/workflows/"
    "extremely-dangerous-oidc-beacon.yml@refs/heads/main",
    "issuer": "https://token.actions.githubusercontent.com",
}

# A part of the message, and the cases that must be refused with it.
REASONS = {
    "a chain that is not empty": "bundle-empty-certificate-chain",
    "log is not in the trusted root": "bundle-from-wrong-instance",
    "signature is not base64": "bundle-invalid-base64-signature",
    "invalid JSON": "bundle-malformed-json",
    "logIndex is negative": "bundle-negative-log-index",
    "version is not known": "bundle-unknown-version",
    "no signature by the log": "checkpoint-bad-keyhint rekor2-checkpoint-missing-log-signature",
    "another size or root hash": "checkpoint-wrong-roothash",
    "signature of the checkpoint does not": "rekor2-checkpoint-no-matching-signature",
    "checkpoint lacks": "rekor2-checkpoint-missing-root-hash rekor2-checkpoint-missing-size",
    "the signature does not match": "dsse-invalid-sig rekor2-dsse-invalid-sig "
    "message-digest-mismatch",
    "records another content": "dsse-mismatch-envelope wrong-hashedrekord-artifact "
    "wrong-hashedrekord-entry",
    "records another signature": "rekor2-dsse-mismatch-sig",
    "does not lead to the log's root": "inclusion-proof-corrupted-hash",
    "no proof of inclusion": "intoto-missing-inclusion-proof invalid-inclusion-proof "
    "rekor2-no-inclusion-proof",
    "signed entry timestamp does not match": "incorrect-public-key set-invalid-signature",
    "] the certificate had expired": "integrated-time-in-future "
    "intoto-set-outside-signing-cert-validity intoto-tsa-timestamp-outside-cert-validity "
    "rekor2-timestamp-with-incorrect-time",
    "was not valid yet": "intoto-expired-certificate",
    "no certificate transparency log": "invalid-ct-key",
    "no public key in PEM": "managed-key-wrong-key",
    "no trusted timestamp": "rekor2-no-timestamp",
    "its timestamp: the certificate had expired": "rekor2-timestamp-outside-tsa-cert-validity",
    "its timestamp: it is for another": "rekor2-timestamp-payload-mismatch",
    "no authority of the trusted root": "rekor2-timestamp-untrusted-tsa-with-embedded-cert "
    "rekor2-timestamp-untrusted-tsa-without-embedded-cert",
    "validity has no start": "trust-root-tlog-missing-validity-start",
    "is not what was signed": "wrong-material",
}


def verify(pfmt, *words):
    result = subprocess.run([pfmt.path, "verify", *map(str, words)], capture_output=True, text=True)
    return result.returncode, result.stdout + result.stderr


def words_for(case):
    def own(name, default):
        return case / name if (case / name).exists() else default

    words = [own("artifact", case.parent / "a.txt"), "--bundle", case / "bundle.sigstore.json"]
    words += ["--trusted-root", own("trusted_root.json", PUBLIC_ROOT)]
    if own("key.pub", None):
        return [*words, "--public-key", case / "key.pub"]
    for name, default in DEFAULTS.items():
        words += [f"--{name}", (case / name).read_text().strip() if own(name, None) else default]
    return words


def test_every_case_of_the_conformance_suite(pfmt, stranger, data):
    expected = {f"{name}_fail": text for text, names in REASONS.items() for name in names.split()}
    cases = [path.parent for path in data.glob("sigstore-bundles/*/bundle.sigstore.json")]
    for case in cases:
        code, said = verify(pfmt, *words_for(case))
        assert (code != 0) == case.name.endswith("_fail"), said
        assert (expected.pop(case.name) if code else "signed by") in said, case.name
    assert not expected


@pytest.fixture
def keyless(stranger, data, monkeypatch):
    """The file a.txt, and its bundle from the public instance beside it."""
    for name in "TUF_ROOT", "XDG_CACHE_HOME":
        monkeypatch.delenv(name, raising=False)
    shutil.copy(data / "sigstore-bundles/a.txt", "a.txt")
    bundle = data / "sigstore-bundles/happy-path-v0.3/bundle.sigstore.json"
    shutil.copy(bundle, "a.txt.sigstore.json")
    return "--identity", DEFAULTS["identity"], "--issuer", DEFAULTS["issuer"]


@pytest.mark.parametrize(
    "cache",
    [
        ".sigstore/root/tuf-repo-cdn.sigstore.dev/targets",
        ".cache/sigstore-python/tuf/https%3A%2F%2Ftuf-repo-cdn.sigstore.dev",
    ],
)
def test_the_trusted_root_is_one_that_another_tool_has_cached(pfmt, keyless, cache):
    code, said = verify(pfmt, "a.txt", *keyless)
    assert code == 4
    assert "cosign initialize" in said
    Path(cache).mkdir(parents=True)
    shutil.copy(PUBLIC_ROOT, cache)
    assert verify(pfmt, "a.txt", *keyless)[0] == 0


def test_a_valid_bundle_is_not_enough(pfmt, keyless):
    words = "a.txt", "--trusted-root", PUBLIC_ROOT
    for more, expected in [
        ((), 4),
        ((*keyless[:3], "https://example.com"), 1),
        (("--identity", "https://github.com/sigstore/*", *keyless[2:]), 1),
        (("--identity", f"https://github.com/{BEACON}/*", *keyless[2:]), 0),
    ]:
        code, said = verify(pfmt, *words, *more)
        assert code == expected
        assert DEFAULTS["identity"] in said
    assert verify(pfmt, *words, *keyless[:2])[0] == 2


def test_a_folder_signed_in_a_private_instance(pfmt, stranger):
    Path("m").mkdir()
    Path("m/config.json").write_text("{}")
    words = "m", "--trusted-root", "root.json", "--identity", IDENTITY, "--issuer", ISSUER
    sign_keyless()
    pfmt("audit", *words)
    bundle = json.loads(Path("m/model.sig").read_text())
    del bundle["verificationMaterial"]["timestampVerificationData"]
    Path("m/model.sig").write_text(json.dumps(bundle))
    assert "no trusted timestamp" in verify(pfmt, *words)[1]
    sign_keyless(days=(-2, -1))
    assert "had expired" in verify(pfmt, *words)[1]


@pytest.mark.parametrize("verb", ["sign-blob", "attest-blob"])
def test_what_cosign_signs_offline_with_a_key(pfmt, cosign, verb):
    Path("weights").write_text("signed")
    Path("claim.json").write_text("{}")
    assert cosign("generate-key-pair") == 0
    assert cosign("generate-key-pair", "--output-key-prefix", "other") == 0
    offline = "--use-signing-config=false", "--tlog-upload=false"
    claim = ["--predicate", "claim.json"] if verb == "attest-blob" else []
    assert (
        cosign(verb, "weights", "--key", "cosign.key", "--bundle", "b.json", *offline, *claim) == 0
    )
    words = "weights", "--bundle", "b.json", "--public-key"
    assert verify(pfmt, *words, "cosign.pub")[0] == 0
    assert "not signed by the public key" in verify(pfmt, *words, "other.pub")[1]
    assert verify(pfmt, *words[:3])[0] == 4
    Path("weights").write_text("changed")
    assert "is not what was signed" in verify(pfmt, *words, "cosign.pub")[1]
