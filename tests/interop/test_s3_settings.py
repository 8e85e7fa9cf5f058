"""Where a push goes and as whom, under the same variables and files as botocore's."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from aws import aws, botocore_client, fence  # noqa: F401
from conftest import Program

# A set-up is a list of variables without "AWS_", and then perhaps a config and a file of
# credentials. BUCKET is no variable, and {agent} stands for the test's own server.
KEYS = "ACCESS_KEY_ID=env SECRET_ACCESS_KEY=s "
IRELAND = KEYS + "DEFAULT_REGION=eu-west-1 "
STORE = "ENDPOINT_URL=https://store.test "
FIPS, DUAL = "USE_FIPS_ENDPOINT=true ", "USE_DUALSTACK_ENDPOINT=true "
ARN = "arn:aws:iam::123456789012:role/"
POD = f"WEB_IDENTITY_TOKEN_FILE=token ROLE_ARN={ARN}pod "
AGENT = "CONTAINER_CREDENTIALS_FULL_URI={agent}/agent "
SERVICES = (
    "[default]\nservices = own\n[services own]\ns3 =\n  endpoint_url = https://services.test\n"
)
ROLE = f"[default]\nrole_arn = {ARN}first\n"
SSO = "sso_start_url = https://sso.test\nsso_region = eu-west-1\n"
SSO += "sso_account_id = 1\nsso_role_name = reader\n"
PROCESS = (
    """credential_process = echo '{"Version":1,"AccessKeyId":"run","SecretAccessKey":"s"}'\n"""
)
LONG_NAME = "AWSAdministratorAccess-123456789012-production in europe"
TELL_ARGUMENTS = """import json, sys
keys = {"Version": 1, "AccessKeyId": "id", "SecretAccessKey": "s"}
print(json.dumps(keys | {"SessionToken": json.dumps(sys.argv[1:])}))
"""


def keys(name):
    return f"aws_access_key_id = {name}\naws_secret_access_key = s\n"


def s3(*settings):
    return "[default]\ns3 =\n" + "".join(f"  {setting}\n" for setting in settings)


REGIONS = ["us-east-1", "eu-west-1", "aws-global", "auto", "cn-north-1", "cn-hangzhou"]
REGIONS += ["eusc-de-east-1", "us-gov-west-1", "us-iso-east-1", "us-isob-east-1"]
REGIONS += ["eu-isoe-west-1", "us-isof-south-1"]

AGREED = {
    **{region: [f"{KEYS} DEFAULT_REGION={region}"] for region in REGIONS},
    "no region": [KEYS],
    "region of the profile": [KEYS, "[default]\nregion = ap-south-1"],
    "region of a variable first": [IRELAND, "[default]\nregion = ap-south-1"],
    "two regions": [IRELAND + "REGION=us-west-2"],
    "regional": [KEYS + "DEFAULT_REGION=us-east-1 S3_US_EAST_1_REGIONAL_ENDPOINT=regional"],
    "regional without a region": [KEYS, s3("us_east_1_regional_endpoint = regional")],
    "defaults mode": [KEYS + "DEFAULT_REGION=us-east-1 DEFAULTS_MODE=standard"],
    "bucket in another region": [IRELAND + "BUCKET=moved"],
    "fips in another region": [KEYS + FIPS + "BUCKET=moved"],
    "fips": [KEYS + FIPS + "DEFAULT_REGION=us-gov-west-1"],
    "fips of the profile": [KEYS, "[default]\nuse_fips_endpoint = True"],
    "fips turned off": [IRELAND + "USE_FIPS_ENDPOINT=", "[default]\nuse_fips_endpoint = true"],
    "dual-stack": [KEYS + DUAL + "DEFAULT_REGION=cn-north-1"],
    "dual-stack and fips": [KEYS + DUAL + FIPS + "DEFAULT_REGION=us-east-2"],
    "dual-stack of s3": [KEYS, s3("use_dualstack_endpoint = TRUE")],
    "dual-stack not turned off": [IRELAND + DUAL, s3("use_dualstack_endpoint = false")],
    "accelerated": [IRELAND, s3("use_accelerate_endpoint = true", "addressing_style = path")],
    "accelerated dual-stack": [IRELAND + DUAL, s3("use_accelerate_endpoint = true")],
    "accelerated by its URL": [IRELAND + "ENDPOINT_URL=https://s3-accelerate.amazonaws.com"],
    "path style": [KEYS, s3("addressing_style = path")],
    "dots": [IRELAND + "BUCKET=my.models", s3("addressing_style = virtual")],
    "capitals": [IRELAND + "BUCKET=My_Models"],
    "short bucket": [IRELAND + "BUCKET=ml"],
    "endpoint": [KEYS + STORE],
    "endpoint with a path": [IRELAND + "ENDPOINT_URL=http://store.test:9000/s3/"],
    "endpoint for s3 first": [KEYS + STORE + "ENDPOINT_URL_S3=https://s3.test"],
    "empty endpoint": [KEYS + "ENDPOINT_URL=", "[default]\nendpoint_url = https://profile.test"],
    "endpoint beside fips": [IRELAND + STORE + FIPS + DUAL],
    "virtual endpoint": [KEYS + STORE, s3("addressing_style = virtual")],
    "virtual with dots": [KEYS + STORE + "BUCKET=a.b.c", s3("addressing_style = virtual")],
    "virtual address": [KEYS + "ENDPOINT_URL={agent}", s3("addressing_style = virtual")],
    "services": [KEYS, SERVICES],
    "services before the profile": [KEYS, SERVICES, "[default]\nendpoint_url = https://p.test"],
    "services after a variable": [KEYS + STORE, SERVICES],
    "services for others": [KEYS, SERVICES.replace("s3 =", "ec2 =")],
    "services with CR LF": [KEYS, SERVICES.replace("\n", "\r\n\r\n")],
    "ignored endpoint": [IRELAND + STORE + "IGNORE_CONFIGURED_ENDPOINT_URLS=true"],
    "ignored services": [KEYS, SERVICES, "[default]\nignore_configured_endpoint_urls = true"],
    "DEFAULT section": [KEYS, "[DEFAULT]\nendpoint_url = https://all.test\n[default]"],
    "later default": [KEYS, "[default]\nendpoint_url = https://a.test\n[profile default]"],
    "s3 block replaced": [KEYS, s3("addressing_style = path"), s3("max_queue_size = 9")],
    "colons": ["", "[default]\nEndpoint_URL: https://a.test:8\nAWS_Access_Key_ID: id\n"
               "aws_secret_access_key :s\naws_session_token: a ;b #c=d"],
    "indented": ["", "[default]\n  aws_access_key_id = id\n  ; note\n  aws_secret_access_key = s\n"
                 "  other =\n    aws_session_token = nested\n  aws_session_token = t"],
    "long name": [f"PROFILE='{LONG_NAME}'", f'[profile "{LONG_NAME}"]\n{keys("long")}'],
    "older variable": ["DEFAULT_PROFILE=b", "", f"[default]\n{keys('a')}[b]\n{keys('b')}"],
    "other file": ["CONFIG_FILE=~/.aws/credentials SHARED_CREDENTIALS_FILE=/dev/null PROFILE=b",
                   "", f"[profile b]\n{keys('b')}"],
    "no config": [KEYS + "CONFIG_FILE=", SERVICES],
    "variables before a profile": [KEYS + "PROFILE=b", f"[profile b]\n{SSO}"],
    "older token": [KEYS + "SESSION_TOKEN=new SECURITY_TOKEN=old"],
    "no token across files": ["", "[default]\naws_session_token = t", f"[default]\n{keys('a')}"],
    "credentials before a process": ["", f"[default]\n{PROCESS}", f"[default]\n{keys('a')}"],
    "process before the config": ["", f"[default]\n{PROCESS}{keys('a')}"],
    "shell words": ["", f"[default]\ncredential_process = {sys.executable} -S tell.py '' a\\ b\n"
                           r"""  "c\\d\"\e" 'f\' $HOME * ;g #h"""],
    "boto 2": ["", "", "", f"[Credentials]\n{keys('boto')}"],
    "pod": [POD + "DEFAULT_REGION=eu-west-1 REGION=eu-west-1 ROLE_SESSION_NAME=a+b@c"],
    "pod without a region": [POD],
    "pod before a profile": [POD, "", f"[default]\n{keys('a')}"],
    "pod after variables": [POD + KEYS],
    "pod with legacy STS": [POD + "DEFAULT_REGION=eu-west-1 STS_REGIONAL_ENDPOINTS=legacy"],
    "pod in a new region": [POD + "DEFAULT_REGION=eu-south-1 STS_REGIONAL_ENDPOINTS=legacy"],
    "pod with fips": [POD + FIPS + "DEFAULT_REGION=us-east-2"],
    "pod in GovCloud": [POD + FIPS + "DEFAULT_REGION=us-gov-east-1"],
    "pod with dual-stack": [POD + DUAL + "DEFAULT_REGION=eusc-de-east-1"],
    "pod with a store": [POD + STORE],
    "pod with its own STS": [POD, SERVICES + "sts =\n  endpoint_url = https://sts.test/path"],
    "web identity of a profile": ["", ROLE + "web_identity_token_file = token"],
    "role": [POD, ROLE + "source_profile = b\nregion = eu-west-3\nexternal_id = x&y\n"
             "duration_seconds = 900\nrole_session_name = me", f"[b]\n{keys('b')}"],
    "role of itself": ["", ROLE + "source_profile = default\n" + keys("own")],
    "chain of roles": ["", ROLE + f"source_profile = b\n[profile b]\nrole_arn = {ARN}second\n"
                       f"source_profile = c\n[profile c]\n{PROCESS}"],
    "role of a container": [AGENT, ROLE + "credential_source = EcsContainer"],
    "container": [AGENT + "CONTAINER_AUTHORIZATION_TOKEN=secret"],
    "pod identity": [AGENT + "CONTAINER_AUTHORIZATION_TOKEN=x "
                     "CONTAINER_AUTHORIZATION_TOKEN_FILE=token"],
    "container after a profile": [AGENT, f"[default]\n{keys('a')}"],
}  # fmt: skip

# Each starts with words of its error.
STOPPED = {
    "nothing": ["never anonymous", ""],
    "only a region": ["never anonymous", "", "[default]\nregion = eu-west-1"],
    "absent profile": ["no AWS profile", KEYS + "PROFILE=b", "[b]\nregion = eu-west-1"],
    "absent default": ["no AWS profile", KEYS + "PROFILE=default"],
    "empty profile name": ["no AWS profile", KEYS + "PROFILE=", "[default]"],
    "two profiles": ["different profiles", KEYS + "PROFILE=a DEFAULT_PROFILE=b", "", "[a]\n[b]"],
    "profile without keys": ["no aws_access_key_id", "PROFILE=b", "[profile b]\nregion = auto"],
    "no key id": ["aws_access_key_id", "", "", "[default]\naws_secret_access_key = s"],
    "empty key id": ["incomplete", "", "", f"[default]\n{keys('')}"],
    "keys across files": ["incomplete", "", f"[default]\n{keys('a')}",
                          "[default]\naws_access_key_id = b"],
    "no secret": ["incomplete", "ACCESS_KEY_ID=env"],
    "only a secret": ["incomplete", "SECRET_ACCESS_KEY=s"],
    "absent services": ["[services own]", KEYS, "[default]\nservices = own"],
    "services without an indent": ["ignore it", KEYS, SERVICES.replace("  endpoint", "endpoint")],
    "services with a colon": ["NAME = VALUE", KEYS, SERVICES.replace("url =", "url:")],
    "endpoint of a plugin": ["ignore it", KEYS, s3("endpoint_url = https://plugin.test")],
    "stray indent": ["indented line", KEYS, "[default]\noutput = json\n endpoint_url = https://a.test"],
    "open bracket": ["line 2", KEYS, "[default]\n[profile b\nendpoint_url = https://b.test"],
    "no section": ["line 1", KEYS, "endpoint_url = https://a.test"],
    "section twice": ["line 3", KEYS, "[default]\nendpoint_url = https://a.test\n[default]"],
    "setting twice": ["line 3", KEYS, "[default]\nregion = a\nregion = b\n\n"],
    "setting twice by case": ["set twice", KEYS, "[default]\nregion = a\nREGION = b"],
    "variable in a path": ["expands no", KEYS + "CONFIG_FILE=$HOME/.aws/config", SERVICES],
    "endpoint without a scheme": ["not valid", KEYS + "ENDPOINT_URL=store.test"],
    "endpoint with a comment": ["not valid", KEYS, "[default]\nendpoint_url = https://a # b"],
    "region with a space": ["not valid", KEYS + "DEFAULT_REGION='eu-west-1 '"],
    "pseudo-region": ["pseudo-region", KEYS + "DEFAULT_REGION=fips-us-gov-west-1"],
    "two partitions": ["AWS_REGION is", IRELAND + "REGION=cn-north-1"],
    "two regions of a store": ["AWS_REGION is", IRELAND + STORE + "REGION=auto"],
    "own table of hosts": ["changes the hosts", KEYS + "DATA_PATH=."],
    "fips in China": ["no FIPS", KEYS + FIPS + "DEFAULT_REGION=cn-north-1"],
    "no dual-stack": ["no dual-stack", KEYS + DUAL + "DEFAULT_REGION=us-isof-south-1"],
    "accelerated in China": ["this region", KEYS + "DEFAULT_REGION=cn-north-1",
                             s3("use_accelerate_endpoint = true")],
    "accelerated store": ["acceleration", KEYS + STORE, s3("use_accelerate_endpoint = true")],
    "directory bucket": ["directory buckets", IRELAND + "BUCKET=m--euw1-az1--x-s3"],
    "SSO": ["SSO", "", f"[default]\n{SSO}", f"[default]\n{keys('a')}"],
    "role of SSO": ["SSO", "", ROLE + f"source_profile = b\n[profile b]\n{SSO}"],
    "login": ["aws login", "", "[default]\nlogin_session = arn"],
    "MFA": ["MFA", "", ROLE + "source_profile = default\nmfa_serial = 1\n" + keys("a")],
    "role of an instance": ["metadata", "", ROLE + "credential_source = Ec2InstanceMetadata"],
    "named metadata service": ["metadata", "EC2_METADATA_SERVICE_ENDPOINT={agent}"],
    "role without a source": ["source_profile", "", ROLE + keys("a")],
    "role of an absent profile": ["gives no credentials", "", ROLE + "source_profile = b"],
    "circle of roles": ["does not end", "", ROLE + "source_profile = default"],
    "token without a role": ["no role", "WEB_IDENTITY_TOKEN_FILE=token"],
    "absent token": ["the token for AWS", POD + "WEB_IDENTITY_TOKEN_FILE=absent"],
    "oldest credentials": ["AWS_CREDENTIAL_FILE", "CREDENTIAL_FILE=token"],
    "open quote": ["no whole command", "", "[default]\ncredential_process = echo 'a"],
    "process of another version": ["Version", "", "[default]\n" + PROCESS.replace(":1", ":2")],
}  # fmt: skip


@pytest.fixture(scope="module")
def publisher(tmp_path_factory):
    """A folder with a key and a small model."""
    folder = tmp_path_factory.mktemp("publisher")
    (folder / "source").write_bytes(b"private")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PFMT_HOME", str(folder / "home"))
        for name in "SECRET_KEY", "PASSPHRASE", "NEW_PASSPHRASE":
            patch.delenv(f"PFMT_{name}", raising=False)
        Program()("key", "new")
        Program()("pack", folder / "source", "-o", folder / "m.pdm")
    return folder


@pytest.fixture
def set_up(fence, publisher, monkeypatch, tmp_path):  # noqa: F811
    """Applies a set-up, and gives its bucket."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PFMT_HOME", str(publisher / "home"))
    Path(".aws").mkdir()
    Path("token").write_text("a.web+token")
    Path("tell.py").write_text(TELL_ARGUMENTS)
    Path("endpoints.json").write_text("{}")

    def apply(variables, *texts):
        for path, text in zip([".aws/config", ".aws/credentials", ".boto"], texts, strict=False):
            Path(path).write_text(text)
        values = dict(word.split("=", 1) for word in shlex.split(variables.format(agent=fence.url)))
        bucket = values.pop("BUCKET", "models")
        for name, value in values.items():
            monkeypatch.setenv(f"AWS_{name}", value)
        return bucket

    return apply


@pytest.fixture
def push(fence, publisher):  # noqa: F811
    """Gives the requests of a push, of which the HEAD must go where the PUT goes."""

    def run(bucket):
        fence.seen.clear()
        Program()("push", publisher / "m.pdm", f"s3://{bucket}/a b/m.pdm")
        *logins, head, put = fence.seen
        assert head == ("HEAD", *put[1:])
        return [*logins, put]

    return run


@pytest.mark.parametrize("row", AGREED.values(), ids=AGREED)
def test_a_push_goes_where_botocore_sends_it(set_up, push, fence, row):  # noqa: F811
    bucket = set_up(*row)
    botocore_client().put_object(Bucket=bucket, Key="a b/m.pdm")
    expected = [*fence.seen]
    assert push(bucket) == expected


@pytest.mark.parametrize("row", STOPPED.values(), ids=STOPPED)
def test_or_it_stops_before_it_sends_anything(set_up, publisher, fence, row):  # noqa: F811
    error = Program()("push", publisher / "m.pdm", f"s3://{set_up(*row[1:])}/m", code=(2, 4))[
        "error"
    ]
    assert row[0] in error["message"]
    assert error["hint"]
    assert fence.seen == fence.tunnels == []


def test_aws_region_alone_counts_as_for_the_aws_cli(set_up, push, monkeypatch):
    expected = push(set_up(IRELAND))
    monkeypatch.delenv("AWS_DEFAULT_REGION")
    assert push(set_up("REGION=eu-west-1")) == expected


def test_a_containers_token_passes_no_proxy(set_up, push, monkeypatch):
    monkeypatch.delenv("no_proxy")
    # A proxy is asked for the whole URL, and the server itself only for the path.
    assert push(set_up(AGENT + "CONTAINER_AUTHORIZATION_TOKEN=t"))[0] == ("GET", "/agent", "t")


def test_only_a_user_who_has_set_up_no_login_reads_anonymously(set_up, fence):  # noqa: F811
    def read(*row):
        fence.seen.clear()
        command = [Program.path, "inspect", f"s3://{set_up(*row)}/m.pdm", "--json"]
        assert "error" in json.loads(subprocess.run(command, capture_output=True).stdout)
        return {signer for _, _, signer in fence.seen}

    assert read("") == {None}
    assert read("", "[default]\nregion = eu-west-1") == {None}
    assert read("", "[default]\naws_secret_access_key = s") == set()
    assert read("PROFILE=b", "[profile b]\nregion = eu-west-1") == set()
