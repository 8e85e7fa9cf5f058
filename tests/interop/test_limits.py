"""Input past a limit is refused for that reason, in 1 GiB. `make bench-limits` has the times."""

import pytest

from oversized import CASES, refusal_of


@pytest.mark.parametrize(
    ("write", "refusal"),
    [pytest.param(write, refusal, id=name) for name, write, refusal, quick in CASES if quick],
)
def test_it_is_refused(pfmt, monkeypatch, write, refusal):
    monkeypatch.setenv("PFMT", pfmt.path)
    assert refusal in refusal_of(write())
