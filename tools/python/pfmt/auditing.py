"""Whether a download is fit to load. docs/audit.md has the rules and the verdicts."""

from __future__ import annotations

import os
from collections.abc import Sequence
from ctypes import POINTER, byref, c_void_p
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pfmt import _structs as c
from pfmt import errors
from pfmt._library import AnyPath, Session, decode, encode, library, listed
from pfmt.bundles import Signature, bundle_options

if TYPE_CHECKING:
    from typing_extensions import Unpack

WORST_FIRST = ("error", "refused", "not-checked", "repairable", "clean")

BY_RULE = {
    **errors.BY_CLASS,
    "signed-files-differ": errors.TamperedError,
    "signature-missing": errors.UntrustedError,
}
BY_VERDICT = {
    "error": errors.FileError,
    "refused": errors.RefusedError,
    "not-checked": errors.NotCheckedError,
}


@dataclass(frozen=True)
class Finding:
    """Its strings can quote the input."""

    rule: str
    severity: str
    message: str
    next_step: str
    member: str | None
    tensor: str | None
    element: int | None
    offset: int | None


@dataclass(frozen=True)
class FileReport:
    path: str
    format: str
    size: int
    verdict: str
    findings: list[Finding]
    commit: str | None = None  # from `check`, for a file that lies only in a range's history


@dataclass(frozen=True)
class Audit:
    """It is true only if it is clean."""

    files: list[FileReport]

    @property
    def verdict(self) -> str:
        found = {file.verdict for file in self.files}
        return next((verdict for verdict in WORST_FIRST if verdict in found), "not-checked")

    def __bool__(self) -> bool:
        return self.verdict == "clean"


def finding_of(found: c.Finding) -> Finding:
    return Finding(
        rule=found.rule.contents.id.decode(),
        severity=library.pfmt_severity_name(found.severity).decode(),
        message=decode(found.message) or "",
        next_step=decode(found.next_step) or "",
        member=decode(found.member),
        tensor=decode(found.tensor),
        element=None if found.element == c.NOWHERE else found.element,
        offset=None if found.offset == c.NOWHERE else found.offset,
    )


def examine(session: Session, auditor: c_void_p, index: int, sha256: str | None) -> FileReport:
    place = POINTER(c.FileReport)()
    session.run("audit_examine", byref(place), auditor, index, encode(sha256))
    report = place.contents
    findings = [finding_of(found.contents) for found in listed("audit_finding", auditor)]
    verdict = library.pfmt_verdict_name(report.verdict).decode()
    return FileReport(
        os.fsdecode(report.path), report.format.decode(), report.size, verdict, findings
    )


def examine_all(
    session: Session, paths: Sequence[AnyPath], options: c.AuditOptions, sha256: str | None = None
) -> Audit:
    auditor = session.set_up("audit_new", byref(options), byref(session.runtime))
    for path in paths:
        session.run("audit_add", auditor, encode(path), byref(session.remote))
    count = len(list(listed("audit_path", auditor)))
    if sha256 is not None and count != 1:
        raise errors.UsageError("sha256 is the digest of one file")
    return Audit([examine(session, auditor, index, sha256) for index in range(count)])


def audit(
    *paths: AnyPath,
    policy: AnyPath | None = None,
    sha256: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
    **signature: Unpack[Signature],
) -> Audit:
    """Audits files, folders and archives. What is wrong with them is a finding."""
    with Session(threads, plain_http, ca_file) as session:
        options = c.AuditOptions(policy=session.policy(policy), signature=bundle_options(signature))
        return examine_all(session, paths, options, sha256)


def verify_bundle(
    path: AnyPath,
    *,
    policy: AnyPath | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
    **signature: Unpack[Signature],
) -> Audit:
    """Checks a file or a folder against its Sigstore bundle or model.sig, and raises unless it is
    as the expected publisher signed it. The result's findings name the signers."""
    with Session(threads, plain_http, ca_file) as session:
        options = c.AuditOptions(
            policy=session.policy(policy),
            signature=bundle_options(signature),
            only_signatures=True,
        )
        result = examine_all(session, [path], options)
    if result:
        return result
    file = next(file for file in result.files if file.verdict == result.verdict)
    found = next((each for each in file.findings if each.severity == "error"), file.findings[0])
    failure = BY_RULE.get(found.rule, BY_VERDICT[result.verdict])
    raise failure(found.message, file.path, found.next_step)
