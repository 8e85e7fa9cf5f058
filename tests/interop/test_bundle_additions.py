"""Bundles with further timestamps and log entries, which their signer does not sign."""

import base64
import json
from pathlib import Path

import pytest
from cryptography import x509
from sigstore.errors import VerificationError
from sigstore.models import Bundle, TrustedRoot
from sigstore.verify import Verifier, policy

from signing import Certificate, timestamp, usage
from test_bundles import DEFAULTS, verify, words_for


class Case:
    """A case of the conformance suite, to change and to verify."""

    def __init__(self, pfmt, folder):
        self.pfmt, self.words = pfmt, words_for(folder)
        self.bundle = json.loads(self.words[2].read_text())
        self.words[2] = Path("changed.json")
        material = self.bundle["verificationMaterial"]
        self.entries = material["tlogEntries"]
        times = material.setdefault("timestampVerificationData", {})
        self.stamps = times.setdefault("rfc3161Timestamps", [])

    def stamp_by_a_stranger(self):
        stamping = x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.TIME_STAMPING])
        Certificate("clock", Certificate("root"), (usage("digital_signature"), stamping))
        signed = self.bundle.get("messageSignature", {"signature": ""})
        reply = timestamp(base64.b64decode(signed["signature"]))
        return {"signedTimestamp": base64.b64encode(reply).decode()}

    def verify(self):
        self.words[2].write_text(json.dumps(self.bundle))
        return verify(self.pfmt, *self.words)

    def suits_sigstore_python(self):
        verifier = Verifier(trusted_root=TrustedRoot.from_file(str(self.words[4])))
        bundle = Bundle.from_json(json.dumps(self.bundle))
        try:
            verifier.verify_artifact(
                self.words[0].read_bytes(), bundle, policy.Identity(**DEFAULTS)
            )
        except VerificationError:
            return False
        return True


@pytest.fixture
def case(pfmt, stranger, data):
    return lambda name: Case(pfmt, data / "sigstore-bundles" / name)


@pytest.mark.parametrize("kind", ["of a stranger", "for another signature"])
@pytest.mark.parametrize(
    ("name", "keeps_own", "is_accepted"),
    [
        ("rekor2-happy-path", True, True),
        ("rekor2-happy-path", False, False),
        ("happy-path-v0.3", False, True),  # its log tells the time
        ("rekor2-timestamp-with-incorrect-time_fail", True, False),
    ],
)
def test_a_timestamp_that_is_not_trusted_counts_for_nothing(
    case, kind, name, keeps_own, is_accepted
):
    ours = case(name)
    further = (
        ours.stamp_by_a_stranger()
        if "stranger" in kind
        else case("rekor2-dsse-happy-path").stamps[0]
    )
    own = ours.stamps[:] if keeps_own else []
    for ours.stamps[:] in [further, *own], [*own, further]:
        code, said = ours.verify()
        assert code == (0 if is_accepted else 1), said
        assert ours.suits_sigstore_python() == is_accepted


def entry_of_another_log(case):
    entry = case("bundle-from-wrong-instance_fail").entries[0]
    return entry | {"logId": {"keyId": base64.b64encode(bytes(32)).decode()}}


@pytest.mark.parametrize("name", ["happy-path-v0.1", "happy-path-v0.3", "rekor2-happy-path"])
def test_an_entry_of_an_unknown_log_counts_for_nothing(case, name):
    ours, further = case(name), entry_of_another_log(case)
    (own,) = ours.entries
    without_proof = {key: value for key, value in further.items() if key != "inclusionProof"}
    for ours.entries[:] in [own, further], [without_proof, own]:
        assert ours.verify()[0] == 0
    ours.entries[:] = [further]
    assert "log is not in the trusted root" in ours.verify()[1]
    ours.entries[:] = [own, further | {"logId": own["logId"]}]
    assert ours.verify()[0] == 1


def test_a_key_needs_no_trusted_service(case):
    ours = case("managed-key-happy-path")
    ours.stamps[:], ours.entries[:] = [ours.stamp_by_a_stranger()], [entry_of_another_log(case)]
    assert ours.verify()[0] == 0


def test_additions_save_no_case_that_must_fail(case, data):
    stamp, entry = case("happy-path-v0.3").stamp_by_a_stranger(), entry_of_another_log(case)
    names = {path.name for path in data.glob("sigstore-bundles/*_fail")}
    assert len(names) > 30
    for name in names - {"bundle-malformed-json_fail"}:
        ours = case(name)
        ours.stamps.insert(0, stamp)
        ours.entries.insert(0, entry)
        assert ours.verify()[0] != 0, name
