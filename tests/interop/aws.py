"""A proxy on loopback that plays every host of AWS itself, and forwards nothing.

Under `fence`, only 127.0.0.1 is reached without it. The one request that botocore and pfmt send
past a proxy is that for a container's keys, so tests name no agent but this server.
"""

import datetime
import functools
import hashlib
import json
import os
import re
import socket
import ssl
from http.server import ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import botocore.loaders
import botocore.session
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from servers import Request, serving

PEM = serialization.Encoding.PEM
LOADER = botocore.loaders.Loader()
FAR_OFF = "2099-01-01T00:00:00Z"


def botocore_client(service="s3"):
    """A client that knows only the variables and the files of this moment."""
    session = botocore.session.Session()
    session.register_component("data_loader", LOADER)
    return session.create_client(service)


def signer_of(headers):
    """The key's id, the region, the service and the token of a signed request."""
    found = re.search("Credential=(.*?)/.*?/(.*?)/(.*?)/", headers.get("Authorization", ""))
    return found and (*found.groups(), headers.get("x-amz-security-token"))


class Authority:
    """Certifies any host. Its own certificate is the file `path`."""

    def __init__(self, folder):
        self.key, self.path = ec.generate_private_key(ec.SECP256R1()), folder / "ca.pem"
        self.path.write_bytes(self.certify("authority", x509.BasicConstraints(True, None)))
        self.context_for = functools.cache(self.context_for)

    def certify(self, subject, extension):
        def name(text):
            return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

        now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
        public = self.key.public_key()
        made = x509.CertificateBuilder(
            name("authority"),
            name(subject),
            public,
            x509.random_serial_number(),
            now - day,
            now + day,
        )
        return (
            made.add_extension(extension, False).sign(self.key, hashes.SHA256()).public_bytes(PEM)
        )

    def context_for(self, host):
        chain, form = self.path.with_name("host.pem"), serialization.PrivateFormat.PKCS8
        chain.write_bytes(
            self.certify("host", x509.SubjectAlternativeName([x509.DNSName(host)]))
            + self.key.private_bytes(PEM, form, serialization.NoEncryption())
        )
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(chain)
        return context


class Proxied(Request):
    """Notes where each request was to go and as whom. Lent keys are named after their request."""

    scheme = "http"
    disable_nagle_algorithm = True

    def do_CONNECT(self):
        self.server.tunnels.append(self.path)
        self.send_response(200)
        self.end_headers()
        context = self.server.authority.context_for(self.path.rpartition(":")[0])
        self.request = context.wrap_socket(self.request, server_side=True)
        self.scheme, self.close_connection = "https", False
        self.setup()

    def finish(self):
        super().finish()
        self.request.close()

    def handle_any(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        path, signer = urlsplit(self.path).path, signer_of(self.headers)
        url = f"{self.scheme}://{self.headers['Host']}{path}"
        if self.command == "POST":
            form = dict(parse_qsl(body.decode()))
            form["RoleSessionName"] = re.sub(
                r"^(botocore-session|pfmt)-\d+$", "", form["RoleSessionName"]
            )
            self.lend_role(form["Action"], self.note(url, signer, sorted(form.items())))
        elif path == "/agent":
            lent = self.note(self.path, self.headers["Authorization"])
            keys = {
                "AccessKeyId": lent,
                "SecretAccessKey": "s",
                "Token": "t",
                "Expiration": FAR_OFF,
            }
            self.answer(200, body=json.dumps(keys).encode())
        elif "moved" in url and signer and signer[1] != "ap-south-1":
            self.answer(301, {"x-amz-bucket-region": "ap-south-1"})
        else:
            self.note(url, signer)
            self.answer(200 if self.command == "PUT" else 404)

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = handle_any

    def note(self, *request):
        self.server.seen.append((self.command, *request))
        return hashlib.sha256(repr(request).encode()).hexdigest()[:20]

    def lend_role(self, action, lent):
        keys = f"<AccessKeyId>{lent}</AccessKeyId><SecretAccessKey>s</SecretAccessKey>"
        keys += f"<SessionToken>{'t/+=' * 300}</SessionToken><Expiration>{FAR_OFF}</Expiration>"
        result = f"<{action}Result><Credentials>{keys}</Credentials></{action}Result>"
        self.answer(200, body=f"<{action}Response>{result}</{action}Response>".encode())


@pytest.fixture(scope="module")
def aws(tmp_path_factory):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Proxied)
    server.authority = Authority(tmp_path_factory.mktemp("authority"))
    server.url = f"http://127.0.0.1:{server.server_port}"
    with serving(server):
        yield server


@pytest.fixture
def fence(aws, monkeypatch, tmp_path, request):
    """The proxy, with all traffic sent to it, and none of the user's settings for AWS."""
    if "stranger" in request.fixturenames:
        request.getfixturevalue("stranger")  # first, since it removes proxies
    for name in [*os.environ]:
        if name.lower().endswith("_proxy") or name.startswith("AWS_"):
            monkeypatch.delenv(name)
    variables = dict.fromkeys(["http_proxy", "https_proxy", "all_proxy"], aws.url)
    variables |= {"no_proxy": "127.0.0.1", "AWS_EC2_METADATA_DISABLED": "true"}
    variables |= dict.fromkeys(["AWS_CA_BUNDLE", "CURL_CA_BUNDLE"], aws.authority.path)
    variables |= {"HOME": tmp_path, "BOTO_CONFIG": tmp_path / ".boto"}
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))

    def resolve(host, *rest, usual=socket.getaddrinfo, **options):
        assert host == "127.0.0.1"
        return usual(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    aws.seen, aws.tunnels = [], []
    return aws
