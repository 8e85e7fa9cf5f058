"""Loads a .pdm as exactly the signed model, or raises. docs/python.md is the manual."""

from pfmt.auditing import Audit, FileReport, Finding, audit
from pfmt.errors import (
    AbsentError,
    Error,
    FileError,
    LimitError,
    MalformedError,
    NotCheckedError,
    NoticeWarning,
    OutOfMemoryError,
    RefusedError,
    RepairWarning,
    RevokedError,
    StaleError,
    TamperedError,
    UnexpectedError,
    UnknownFormatError,
    UnrepairableError,
    UnsupportedError,
    UntrustedError,
    UsageError,
)
from pfmt.numpy import load_file
from pfmt.reader import Damage, Model, Verification, unpack, verify
from pfmt.tensors import Slice, safe_open
from pfmt.writing import harden, pack

__all__ = [
    "AbsentError",
    "Audit",
    "Damage",
    "Error",
    "FileError",
    "FileReport",
    "Finding",
    "LimitError",
    "MalformedError",
    "Model",
    "NotCheckedError",
    "NoticeWarning",
    "OutOfMemoryError",
    "RefusedError",
    "RepairWarning",
    "RevokedError",
    "Slice",
    "StaleError",
    "TamperedError",
    "UnexpectedError",
    "UnknownFormatError",
    "UnrepairableError",
    "UnsupportedError",
    "UntrustedError",
    "UsageError",
    "Verification",
    "audit",
    "harden",
    "load_file",
    "pack",
    "safe_open",
    "unpack",
    "verify",
]
