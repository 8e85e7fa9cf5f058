"""The published schema takes exactly the policies that pfmt takes."""

import copy
import json
from pathlib import Path

import jsonschema

from conftest import ROOT

SCHEMA = json.loads((ROOT / "spec/policy.schema.json").read_text())
VALUES = [
    None,
    True,
    0,
    1,
    2.0,
    2.5,
    2**32,
    "",
    "A" * 32,
    "a" * 33,
    [],
    [1],
    ["x"],
    ["x"] * 1001,
    {},
]


def places(value, path=()):
    """Every member and item, and one unknown member of each object."""
    members = [*value, "unknown"] if isinstance(value, dict) else []
    for step in range(len(value)) if isinstance(value, list) else members:
        yield (*path, step)
        if step != "unknown":
            yield from places(value[step], (*path, step))


def variants(policy):
    for *path, last in places(policy):
        for value in [..., *VALUES]:
            parent = changed = copy.deepcopy(policy)
            for step in path:
                parent = parent[step]
            parent[last] = value
            if value is ...:
                del parent[last]
            yield changed


def edges(policy):
    for kind in "a" * 64, "a" * 65, "a b", "a+b", "a+b:c", ":a", "a:", "a:é", "a/b:c":
        yield policy | {"approvals": [policy["approvals"][0] | {"type": kind}]}
    for length in 1024, 1025:
        yield policy | {"approvals": [policy["approvals"][0] | {"type": "a:".ljust(length, "b")}]}
    for least in -1, 2**53 - 1, 2**53:
        yield policy | {"min_releases": {"a": least}}


def test_the_schema_and_the_program_agree(pfmt):
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    validator = jsonschema.Draft202012Validator(SCHEMA)
    for path in (ROOT / "spec/vectors").rglob("policy.json"):
        validator.validate(json.loads(path.read_text()))
    pfmt("key", "rotate")
    pfmt("pack", ROOT / "fixtures/labels.txt", "-o", "m.pdm")
    ids = ("--signer", "0" * 32, "--artifact", "pdm:" + "0" * 64)
    pfmt("key", "revoke", "--version", "1", "--below", "2", *ids)
    policy = pfmt("key", "export", "--expect-name", "a", "--expect-deployment", "b")
    policy["$schema"] = "policy.schema.json"
    policy["signers"][0] |= {"models": ["a"], "deployments": ["b"]}
    policy["audit"] = {"allow_imports": ["a.*"], "rules": {"nan": "note"}}
    hardening = {"source": "a", "output": "a.pdm", "arch": "vit", "bits": 6, "no_kcr": False}
    policy["repository"] = {"signed": ["a"], "formats": ["pdm"], "ignore": ["b"], "max_mib": 1}
    policy["repository"] |= {"max_mib_outside_lfs": 0, "every_commit": True, "harden": [hardening]}
    policy["publishers"] = [{"name": "a", "identity": "b", "issuer": "c", "required_for": ["d"]}]
    policy["publishers"] += [{"name": "a", "public_key": "b"}]
    key = policy["signers"][0]["public_key"]
    rule = {"type": "approval", "keys": [key, key], "threshold": 1, "models": ["a"]}
    policy |= {"approvals": [rule], "min_releases": {"a": 3}}
    assert rule.keys() == SCHEMA["$defs"]["approval"]["properties"].keys()
    assert policy.keys() == SCHEMA["properties"].keys()
    assert policy["signers"][0].keys() == SCHEMA["$defs"]["signer"]["properties"].keys()

    verdicts = set()
    for variant in [*variants(policy), *edges(policy)]:
        Path("policy.json").write_text(json.dumps(variant))
        is_taken = "error" not in pfmt("inspect", "m.pdm", "--policy", "policy.json", code=(0, 2))
        assert is_taken == validator.is_valid(variant), variant
        verdicts.add(is_taken)
    assert verdicts == {True, False}
