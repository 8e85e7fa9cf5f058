"""The story of docs/releases.md, against docker-registry and against MinIO."""

import json
import os
import re
import time
from pathlib import Path

import boto3
import pytest

from conftest import binding
from servers import run_minio
from test_install import BUILD, blocks, shell
from test_manual import is_shown_as, split_transcript

# The registry has no certificate.
WITHOUT_TLS = """pfmt() {
    case "$*" in *127.0.0.1*) command pfmt "$@" --plain-http ;; *) command pfmt "$@" ;; esac
}"""


@pytest.fixture
def in_registry(registry):
    return lambda text: text.replace("registry.example", registry)


@pytest.fixture
def in_bucket(stranger, conda_program, tmp_path, monkeypatch):
    def place(found):
        return f"s3://models/{found[1]}" + (f"/{found[2]}.pdm" if found[2] else "")

    with run_minio(conda_program("minio"), tmp_path, "tester", "a-password") as host:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{host}")
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "tester")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "a-password")
        boto3.Session().client("s3", region_name="us-east-1").create_bucket(Bucket="models")
        yield lambda text: re.sub(r"registry\.example/([\w/]+)(?::([\w$]+))?", place, text)


def tell_the_story(moved):
    for release in "12":
        Path(f"weights-{release}").write_text(f"weights {release}")
    script, shown = split_transcript(moved("".join(blocks("docs/releases.md", "console"))))
    lines = "\n".join(["exec 2>&1", WITHOUT_TLS, *script])
    printed = shell(lines, PATH=f"{BUILD}:{os.environ['PATH']}").splitlines()
    if moved("registry.example/a").startswith("s3:"):  # a bucket has no digests
        shown = [line for line in shown if not line.startswith("digest ")]
    assert len(printed) == len(shown), "\n".join(printed)
    for line, each in zip(printed, shown, strict=True):
        assert is_shown_as(" ".join(line.split()), " ".join(each.split())), line


@pytest.mark.parametrize("store", ["in_registry", "in_bucket"])
def test_a_release_from_publishing_to_withdrawal(request, store, monkeypatch):
    moved = request.getfixturevalue(store)
    tell_the_story(moved)
    stable = moved("registry.example/prod/detector:stable")
    place = moved("registry.example/policy:prod")

    # Python's server loads the weights that were rolled back to, and nothing that was withdrawn.
    monkeypatch.setenv("PFMT_HOME", "server")
    binding.unpack("served.pdm", "out")
    assert Path("out/weights-1").read_text() == "weights 1"
    with pytest.raises(binding.StaleError):
        binding.verify(moved("registry.example/staging/detector:v2"), plain_http=True)

    # The root hands over, and its heir withdraws the model that is served.
    served = binding.verify(stable, plain_http=True).model
    monkeypatch.setenv("PFMT_HOME", "review")
    binding.key_new("heir")
    Path("heir.json").write_text(binding.key_export("heir"))
    settings = {"expires": "1h", "plain_http": True}
    binding.policy_publish("policy.json", place, key="root", next_root="heir.json", **settings)
    policy = json.loads(Path("policy.json").read_text()) | {"revoked_artifacts": [served.id]}
    Path("policy.json").write_text(json.dumps(policy))
    binding.policy_publish("policy.json", place, key="heir", root="root.json", **settings)

    monkeypatch.setenv("PFMT_HOME", "server")
    time.sleep(2)  # the maximum age
    with pytest.raises(binding.RevokedError):
        binding.verify("served.pdm")
    assert binding.policy_show().handovers == 1
