"""Certificate chains and a private Sigstore instance, made for one test."""

import base64
import datetime
import json
import subprocess
from pathlib import Path

import model_signing
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

PEM, DER = serialization.Encoding.PEM, serialization.Encoding.DER
IDENTITY, ISSUER = "release@example.com", "https://login.example.com"
OID_ISSUER = x509.ObjectIdentifier("1.3.6.1.4.1.57264.1.8")
CODE_SIGNING = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CODE_SIGNING])


def usage(*allowed):
    names = (
        "digital_signature content_commitment key_encipherment data_encipherment key_agreement "
        "key_cert_sign crl_sign encipher_only decipher_only"
    )
    return x509.KeyUsage(**{name: name in allowed for name in names.split()})


AUTHORITY = x509.BasicConstraints(ca=True, path_length=None), usage("key_cert_sign")
SIGNER = usage("digital_signature"), CODE_SIGNING


class Certificate:
    """It writes NAME.pem and NAME.key. `days` is its period, counted from today."""

    def __init__(self, name, parent=None, extensions=AUTHORITY, days=(-1, 30)):
        self.key = ec.generate_private_key(ec.SECP384R1())
        self.name = x509.Name.from_rfc4514_string(f"CN={name}")
        parent, now = parent or self, datetime.datetime.now(datetime.UTC)
        start, end = (now + datetime.timedelta(days=each) for each in days)
        builder = x509.CertificateBuilder(
            parent.name, self.name, self.key.public_key(), x509.random_serial_number(), start, end
        )
        for extension in extensions:
            is_critical = isinstance(extension, x509.BasicConstraints | x509.ExtendedKeyUsage)
            builder = builder.add_extension(extension, is_critical)
        self.certificate = builder.sign(parent.key, hashes.SHA384())
        Path(f"{name}.pem").write_bytes(self.certificate.public_bytes(PEM))
        form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        Path(f"{name}.key").write_bytes(self.key.private_bytes(PEM, *form))

    def as_json(self):
        return {"rawBytes": base64.b64encode(self.certificate.public_bytes(DER)).decode()}


def make_chain(leaf=SIGNER, root_days=(-1, 30), leaf_days=(-1, 30)):
    root = Certificate("root", days=root_days)
    middle = Certificate("middle", root)
    return root, middle, Certificate("leaf", middle, leaf, leaf_days)


def sign_with_chain(path="m", signature="m/model.sig", hashing=None):
    """Signs by model-signing's certificate method, with the files of `make_chain`."""
    config = model_signing.signing.Config().use_certificate_signer(
        private_key="leaf.key", signing_certificate="leaf.pem", certificate_chain=["middle.pem"]
    )
    hashing = hashing or model_signing.hashing.Config()
    Path(signature).unlink(missing_ok=True)
    config.set_hashing_config(hashing).sign(path, signature)


def timestamp(signature):
    """An RFC 3161 response by OpenSSL, with the files clock.pem and clock.key."""
    Path("stamped").write_bytes(signature)
    Path("clock.cnf").write_text(
        "[tsa]\ndefault_tsa = t\n[t]\nserial = serial\nsigner_digest = sha256\n"
        "default_policy = 1.2.3\ndigests = sha256\ness_cert_id_alg = sha256\n"
    )
    for words in (
        "-query -data stamped -sha256 -cert -out query",
        "-reply -config clock.cnf -queryfile query -signer clock.pem -inkey clock.key -out reply",
    ):
        subprocess.run(["openssl", "ts", *words.split()], check=True, capture_output=True)
    return Path("reply").read_bytes()


def sign_keyless(path="m", signature="m/model.sig", days=(-1, 1)):
    """As by a private instance that has a timestamp authority and no log. Writes its root.json."""
    issuer = x509.UnrecognizedExtension(OID_ISSUER, bytes([12, len(ISSUER)]) + ISSUER.encode())
    names = x509.SubjectAlternativeName([x509.RFC822Name(IDENTITY)]), issuer
    root, middle, leaf = make_chain((*SIGNER, *names), leaf_days=days)
    stamping = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.TIME_STAMPING])
    clock = Certificate("clock", root, (usage("digital_signature"), stamping))
    sign_with_chain(path, signature)
    bundle = json.loads(Path(signature).read_text())
    reply = timestamp(base64.b64decode(bundle["dsseEnvelope"]["signatures"][0]["sig"]))
    stamps = [{"signedTimestamp": base64.b64encode(reply).decode()}]
    bundle["verificationMaterial"] = {
        "certificate": leaf.as_json(),
        "timestampVerificationData": {"rfc3161Timestamps": stamps},
    }
    Path(signature).write_text(json.dumps(bundle))

    def authority(*chain):
        certificates = {"certificates": [each.as_json() for each in chain]}
        return [{"certChain": certificates, "validFor": {"start": "2020-01-01T00:00:00Z"}}]

    trusted = {
        "mediaType": "application/vnd.dev.sigstore.trustedroot+json;version=0.1",
        "certificateAuthorities": authority(middle, root),
        "timestampAuthorities": authority(clock, root),
    }
    Path("root.json").write_text(json.dumps(trusted))
