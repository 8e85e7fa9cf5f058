"""Loads a .pdm as exactly the signed model, or raises. docs/python.md is the manual."""

from pfmt._scanner import Hit
from pfmt.auditing import Audit, FileReport, Finding, audit, verify_bundle
from pfmt.diffing import Change, ContentChange, Diff, diff
from pfmt.errors import (
    AbsentError,
    Error,
    ExpiredError,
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
    UnapprovedError,
    UnexpectedError,
    UnfitError,
    UnknownFormatError,
    UnrepairableError,
    UnsupportedError,
    UntrustedError,
    UsageError,
)
from pfmt.folders import folder
from pfmt.following import Policy, policy_follow, policy_publish, policy_show, policy_unfollow
from pfmt.git import Check, check
from pfmt.guarding import Guard, GuardInfo, guard
from pfmt.keys import Key, key_export, key_new, key_trust
from pfmt.mounting import mount
from pfmt.numpy import load_file
from pfmt.promoting import Listed, Promotion, copy, ls
from pfmt.reader import Damage, Model, Verification, repair, unpack, verify
from pfmt.releases import Attestation, Inspection, attest, inspect
from pfmt.remote import Transfer, pull, push
from pfmt.sealing import seal
from pfmt.tensors import Slice, safe_open
from pfmt.writing import harden, pack, rekey

__all__ = [
    "AbsentError",
    "Attestation",
    "Audit",
    "Change",
    "Check",
    "ContentChange",
    "Damage",
    "Diff",
    "Error",
    "ExpiredError",
    "FileError",
    "FileReport",
    "Finding",
    "Guard",
    "GuardInfo",
    "Hit",
    "Inspection",
    "Key",
    "LimitError",
    "Listed",
    "MalformedError",
    "Model",
    "NotCheckedError",
    "NoticeWarning",
    "OutOfMemoryError",
    "Policy",
    "Promotion",
    "RefusedError",
    "RepairWarning",
    "RevokedError",
    "Slice",
    "StaleError",
    "TamperedError",
    "Transfer",
    "UnapprovedError",
    "UnexpectedError",
    "UnfitError",
    "UnknownFormatError",
    "UnrepairableError",
    "UnsupportedError",
    "UntrustedError",
    "UsageError",
    "Verification",
    "attest",
    "audit",
    "check",
    "copy",
    "diff",
    "folder",
    "guard",
    "harden",
    "inspect",
    "key_export",
    "key_new",
    "key_trust",
    "load_file",
    "ls",
    "mount",
    "pack",
    "policy_follow",
    "policy_publish",
    "policy_show",
    "policy_unfollow",
    "pull",
    "push",
    "rekey",
    "repair",
    "safe_open",
    "seal",
    "unpack",
    "verify",
    "verify_bundle",
]
