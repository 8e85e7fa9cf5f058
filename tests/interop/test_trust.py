"""Trusting a publisher from Python. tests/unit/trust.c has the rules."""

import json
from pathlib import Path

import pytest

from conftest import binding


def test_key_trust_lists_what_reaches_beyond_the_publisher(pfmt):
    own, other = binding.key_new("own"), binding.key_new("other")
    offer = json.loads(binding.key_export("other"))
    Path(other.path).unlink()
    artifact = "pdm:" + "1" * 64
    revocations = {"revoked_signers": [own.id], "revoked_artifacts": [artifact]}
    Path("offer.json").write_text(json.dumps(offer | revocations))
    with pytest.raises(binding.UsageError, match=f'your own key "own".*{artifact}'):
        binding.key_trust("offer.json")
    assert pfmt("key", "list")["trusted"] == []

    binding.key_trust(Path("offer.json"), accept_revocations=True)
    assert pfmt("key", "list")["revoked_signers"] == [own.id]
    Path("offer.json").write_text(json.dumps(offer | {"audit": {}}))
    with pytest.warns(binding.NoticeWarning, match='"audit" was not imported'):
        binding.key_trust("offer.json")
