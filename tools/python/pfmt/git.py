"""Checking the models that a change brings into a repository. docs/git.md has the rules."""

import os
from ctypes import byref
from dataclasses import dataclass
from typing import Any

from pfmt import _structs as c
from pfmt._library import AnyPath, Session, decode, encode, listed
from pfmt.auditing import WORST_FIRST, FileReport, finding_of
from pfmt.errors import UsageError


@dataclass(frozen=True)
class Check:
    """It is true only if it is clean, as a change that touches no model is."""

    files: list[FileReport]

    @property
    def verdict(self) -> str:
        found = {file.verdict for file in self.files}
        return next((verdict for verdict in WORST_FIRST if verdict in found), "clean")

    def __bool__(self) -> bool:
        return self.verdict == "clean"


def file_of(pointer: Any) -> FileReport:
    entry: c.ReportEntry = pointer.contents
    return FileReport(
        path=os.fsdecode(entry.path),
        format=decode(entry.format) or "other",
        size=entry.size,
        verdict=entry.verdict_name.decode(),
        findings=[finding_of(found.contents) for found in listed("report_finding", pointer)],
        commit=decode(entry.commit),
    )


def check(
    commits: str | None = None,
    *,
    staged: bool = False,
    repository: AnyPath | None = None,
    policy: AnyPath | None = None,
    all: bool = False,
    replace: bool = False,
    threads: int | None = None,
) -> Check:
    """Checks a range such as "main..HEAD", or what is staged. What is wrong is a finding."""
    if (commits is None) != staged:
        raise UsageError("name either staged=True or a range, such as main..HEAD")
    with Session(threads) as session:
        options = c.CheckOptions(
            repository=encode(repository),
            policy=None if policy is None else session.policy(policy),
            # Otherwise the library opens the keyring itself, and only if it finds no policy.
            keyring=session.keyring() if os.environ.get("PFMT_SECRET_KEY") else None,
            all=all,
            replace=replace,
        )
        report = session.make("report_new", None)
        rest = byref(options), byref(session.runtime)
        if staged:
            session.run("check_staged", report, *rest)
        else:
            session.run("check_range", report, encode(commits), *rest)
        return Check([file_of(entry) for entry in listed("report_entry_at", report)])
