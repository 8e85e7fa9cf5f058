"""Calling libpfmt: its functions, its failures, its objects' lives, and its threads."""

import functools
import itertools
import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from ctypes import (
    CDLL,
    POINTER,
    byref,
    c_bool,
    c_char_p,
    c_double,
    c_int,
    c_size_t,
    c_uint,
    c_uint64,
    c_void_p,
    pointer,
    string_at,
)
from pathlib import Path
from typing import Any

from pfmt import _structs as c
from pfmt import errors

AnyPath = str | os.PathLike[str]

SONAME = "libpfmt.so.1"
BUNDLED = Path(__file__).with_name(SONAME)

# Each is a result and the arguments. A status has a pfmt_error after those.
STATUS, ANY = c_int, c_void_p
RUNTIME, REMOTE = POINTER(c.Runtime), POINTER(c.RemoteOptions)
OBJECTS = (
    "keyring",
    "key",
    "policy",
    "reader",
    "audit",
    "diff",
    "transfer",
    "catalog",
    "promotion",
    "report",
    "download",
    "mount",
    "guard",
)
SIGNATURES: dict[str, tuple[Any, ...]] = {
    "status_name": (c_char_p, c_int),
    "dtype_name": (c_char_p, c_int),
    "severity_name": (c_char_p, c_int),
    "verdict_name": (c_char_p, c_int),
    "change_kind_name": (c_char_p, c_int),
    "keyring_open": (STATUS, ANY, c_char_p),
    "keyring_set_access": (STATUS, ANY, POINTER(c.KeyAccess)),
    "keyring_lend": (STATUS, ANY, c_char_p, c_char_p),
    "key_load": (STATUS, ANY, ANY, c_char_p),
    "keyring_find": (STATUS, ANY, ANY, c_char_p),
    "key_peek": (STATUS, ANY, ANY, c_char_p),
    "key_create": (STATUS, ANY, ANY, c_char_p, POINTER(c.StoreOptions)),
    "key_describe": (POINTER(c.KeyInfo), ANY),
    "policy_from_key": (STATUS, ANY, ANY),
    "policy_format": (STATUS, ANY, ANY),
    "policy_cache_new": (STATUS, ANY),
    "policy_current": (STATUS, ANY, POINTER(c.CurrentOptions), RUNTIME),
    "policy_describe": (POINTER(c.PolicyInfo), ANY),
    "policy_publish": (STATUS, ANY, c_char_p, ANY, ANY, POINTER(c.PublishOptions), RUNTIME),
    "policy_follow": (STATUS, ANY, c_char_p, ANY, POINTER(c.FollowOptions), RUNTIME),
    "policy_unfollow": (STATUS, ANY),
    "keyring_is_following": (c_bool, ANY),
    "mount_watch": (STATUS, ANY, ANY, ANY),
    "policy_adopt": (STATUS, ANY, ANY, POINTER(c.AdoptOptions)),
    "policy_expect": (STATUS, ANY, c_char_p, c_char_p),
    "reader_open_with": (STATUS, ANY, POINTER(c.OpenOptions)),
    "reader_path": (c_char_p, ANY),
    "reader_repair": (STATUS, ANY, c_char_p, POINTER(c.RepairOptions)),
    "reader_model": (POINTER(c.ModelInfo), ANY),
    "reader_damage": (c.Damage, ANY),
    "reader_tensor": (POINTER(c.TensorInfo), ANY, c_size_t),
    "reader_file": (POINTER(c.FileInfo), ANY, c_size_t),
    "reader_file_fault": (c_char_p, ANY, c_size_t),
    "reader_choose_tensors": (STATUS, ANY, c_size_t, ANY, c_char_p),
    "reader_attestations": (STATUS, ANY, ANY, ANY),
    "attest": (STATUS, ANY, POINTER(c.OpenOptions), ANY, POINTER(c.AttestOptions)),
    "parse_duration": (STATUS, ANY, c_char_p),
    "reader_verify": (STATUS, ANY),
    "reader_read_tensors": (STATUS, ANY, POINTER(c.TensorRead), c_size_t),
    "reader_read_file": (STATUS, ANY, c_size_t, c_uint64, ANY, c_size_t),
    "check_destination": (STATUS, c_char_p, POINTER(c.WriteOptions)),
    "unpack": (STATUS, ANY, c_char_p, POINTER(c.UnpackOptions)),
    "mount_new": (STATUS, ANY, ANY, c_char_p),
    "mount_serve": (STATUS, ANY),
    "pack": (STATUS, c_char_p, c_char_p, ANY, POINTER(c.WriteOptions), RUNTIME),
    "seal": (STATUS, c_char_p, ANY, POINTER(c.WriteOptions), RUNTIME),
    "harden_probe_read": (STATUS, ANY, c_char_p, c_bool, ANY, c_size_t),
    "harden": (STATUS, c_char_p, c_char_p, ANY, POINTER(c.HardenOptions), RUNTIME),
    "audit_new": (STATUS, ANY, POINTER(c.AuditOptions), RUNTIME),
    "audit_add": (STATUS, ANY, c_char_p, REMOTE),
    "audit_path": (c_char_p, ANY, c_size_t),
    "audit_examine": (STATUS, ANY, ANY, c_size_t, c_char_p),
    "audit_finding": (POINTER(c.Finding), ANY, c_size_t),
    "rekey": (STATUS, ANY, c_char_p, ANY, POINTER(c.RekeyOptions)),
    "diff_run": (STATUS, ANY, c_char_p, c_char_p, POINTER(c.DiffOptions), RUNTIME),
    "diff_kind": (c_uint, ANY),
    "diff_change": (POINTER(c.Change), ANY, c_size_t),
    "diff_content_change": (POINTER(c.ContentChange), ANY, c_size_t),
    "push": (STATUS, ANY, c_char_p, c_char_p, ANY, REMOTE, RUNTIME),
    "pull": (STATUS, ANY, c_char_p, c_char_p, ANY, REMOTE, RUNTIME),
    "transfer_describe": (POINTER(c.TransferInfo), ANY),
    "catalog_read": (STATUS, ANY, c_char_p, ANY, REMOTE, RUNTIME),
    "catalog_entry_at": (POINTER(c.CatalogEntry), ANY, c_size_t),
    "promote": (STATUS, ANY, c_char_p, c_char_p, ANY, REMOTE, RUNTIME),
    "promotion_describe": (POINTER(c.PromotionInfo), ANY),
    "is_remote": (c_bool, c_char_p, REMOTE),
    "download_new": (STATUS, ANY, c_char_p, REMOTE, RUNTIME),
    "download_describe": (POINTER(c.DownloadInfo), ANY),
    "download_unhide_error": (None, ANY, POINTER(c.Failure)),
    "report_new": (STATUS, ANY, ANY),
    "report_add_diff": (STATUS, ANY, ANY, c_char_p, c_char_p),
    "report_entry_at": (POINTER(c.ReportEntry), ANY, c_size_t),
    "report_finding": (POINTER(c.Finding), POINTER(c.ReportEntry), c_size_t),
    "check_staged": (STATUS, ANY, POINTER(c.CheckOptions), RUNTIME),
    "check_range": (STATUS, ANY, c_char_p, POINTER(c.CheckOptions), RUNTIME),
    "guard_new": (STATUS, ANY, POINTER(c.GuardOptions), RUNTIME),
    "guard_add": (STATUS, ANY, ANY, c_size_t),
    "guard_update": (STATUS, ANY),
    "guard_check": (STATUS, ANY, ANY),
    "guard_start": (STATUS, ANY, c_double, c_double),
    "guard_stop": (None, ANY),
    "guard_describe": (POINTER(c.GuardInfo), ANY),
    "guard_outcome_name": (c_char_p, c_int),
    **{f"{kind}_free": (None, ANY) for kind in OBJECTS},
}


def signature(name: str) -> tuple[Any, ...]:
    types = SIGNATURES[name]
    return (*types, POINTER(c.Failure)) if types[0] is STATUS else types


class Library(CDLL):
    """Gives only the functions that have a signature, and looks each up when it is first used."""

    def __getitem__(self, name: str) -> Any:
        function: Any = super().__getitem__(name)
        function.restype, *function.argtypes = signature(name.removeprefix("pfmt_"))
        return function


library = Library(str(BUNDLED) if BUNDLED.exists() else SONAME)


def library_path() -> str:
    """Where the dynamic loader has found the library."""
    found = (c_char_p * 4)()  # a Dl_info, which starts with that path
    CDLL(None).dladdr(library.pfmt_status_name, found)
    return str(Path(os.fsdecode(found[0] or SONAME)).absolute())


def encode(text: AnyPath | bytes | None) -> bytes | None:
    """C would stop at a NUL, and so take another name than the one that was given."""
    encoded = None if text is None else os.fsencode(text)
    if encoded and b"\0" in encoded:
        raise errors.UsageError("an argument holds a NUL")
    return encoded


def decode(text: bytes | None) -> str | None:
    return None if text is None else text.decode(errors="surrogateescape")


def count(number: int | None, name: str) -> int:
    """ctypes would wrap a number that does not fit."""
    if number is not None and not 0 < number < 2**31:
        raise errors.UsageError(f"{name} cannot be {number}")
    return number or 0


def call(name: str, *arguments: object, downloads: Sequence[c_void_p] = ()) -> None:
    failure = c.Failure()
    status = getattr(library, f"pfmt_{name}")(*arguments, byref(failure))
    if status != c.OK:
        for download in downloads:
            library.pfmt_download_unhide_error(download, byref(failure))
        kind = errors.BY_CLASS.get(library.pfmt_status_name(status).decode(), errors.Error)
        raise kind(*map(os.fsdecode, (failure.message, failure.file, failure.hint)))


def take_text(text: c_void_p) -> str:
    """Copies a string that the library has allocated, and frees it."""
    try:
        return string_at(text).decode()
    finally:
        CDLL(None).free(text)


def listed(name: str, owner: object) -> Iterator[Any]:
    """What a function gives for each index, up to NULL."""
    function = getattr(library, f"pfmt_{name}")
    return itertools.takewhile(bool, (function(owner, index) for index in itertools.count()))


def model_info(reader: c_void_p) -> c.ModelInfo:
    info: c.ModelInfo = library.pfmt_reader_model(reader).contents
    return info


def warn(message: str, category: type[Warning]) -> None:
    """Blames the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(errors.printable(message), category, stacklevel=level)


@contextmanager
def setting_up() -> Iterator[None]:
    """A key or a policy that does not load is no verdict on a model."""
    try:
        yield
    except (errors.RefusedError, errors.NotCheckedError) as error:
        raise errors.UsageError(error.message, error.file, error.hint) from None


def take_notice(notices: list[bytes], message: bytes) -> None:
    """Runs within a call, on any thread. A wait is told at once, and the rest after the call."""
    if message.startswith(b"waiting for "):
        logging.getLogger("pfmt").warning("pfmt is %s", errors.printable(os.fsdecode(message)))
    else:
        notices.append(message)


@functools.cache
def policy_cache() -> c_void_p:
    """It serves where $PFMT_HOME is read-only, and lasts as long as the process."""
    cache = c_void_p()
    call("policy_cache_new", byref(cache))
    return cache


class Session(ExitStack):
    """Owns the library's objects and its callbacks until it is closed."""

    def __init__(
        self, threads: int | None, plain_http: bool = False, ca_file: AnyPath | None = None
    ) -> None:
        super().__init__()
        self.remote = c.RemoteOptions(ca_file=encode(ca_file), plain_http=plain_http)
        self.downloads: list[c_void_p] = []
        self.notices: list[bytes] = []
        self.borrowed: list[object] = []  # what the library keeps pointers into
        self.stop = c_bool()  # cancels the calls that run while it is true
        notices = self.notices
        self.runtime = c.Runtime(
            threads=count(threads, "threads"),
            notice=c.Notice(lambda _, message: take_notice(notices, message)),
            stop=pointer(self.stop),
        )

    def make(self, name: str, *arguments: object) -> c_void_p:
        made = c_void_p()
        call(name, byref(made), *arguments)
        self.callback(getattr(library, f"pfmt_{name.partition('_')[0]}_free"), made)
        return made

    def call_aside(self, name: str, *arguments: object) -> None:
        """Calls on another thread, so that a signal reaches this one. Ctrl-C then sets `stop`."""
        outcome: Future[None] = Future()

        def work() -> None:
            if outcome.set_running_or_notify_cancel():
                try:
                    call(name, *arguments, downloads=self.downloads)
                    outcome.set_result(None)
                except BaseException as error:
                    outcome.set_exception(error)

        try:
            threading.Thread(target=work).start()
            outcome.result()
        finally:
            # The call uses the caller's memory, so not even a second Ctrl-C can leave it behind.
            while not (outcome.cancel() or outcome.done()):
                self.stop.value = True
                with suppress(KeyboardInterrupt):
                    wait([outcome])

    def run(self, name: str, *arguments: object) -> None:
        """A long call. Its notices become warnings."""
        try:
            self.call_aside(name, *arguments)
        except errors.UnfitError as error:
            error.details = tuple(map(os.fsdecode, self.notices))
            raise
        self.pass_notices_on()

    def is_remote(self, place: AnyPath) -> bool:
        return bool(library.pfmt_is_remote(encode(place), byref(self.remote)))

    def run_making(self, kind: str, name: str, *arguments: object) -> c_void_p:
        """A long call that gives an object. The object is freed even if the call is interrupted."""
        made = c_void_p()
        self.callback(getattr(library, f"pfmt_{kind}_free"), made)
        self.run(name, byref(made), *arguments)
        return made

    def download(self, place: AnyPath) -> c.DownloadInfo:
        """Its `path` holds the files of a path or a reference until the session is closed."""
        arguments = encode(place), byref(self.remote), byref(self.runtime)
        self.downloads.append(self.run_making("download", "download_new", *arguments))
        info: c.DownloadInfo = library.pfmt_download_describe(self.downloads[-1]).contents
        return info

    def pass_notices_on(self) -> None:
        while self.notices:
            warn(os.fsdecode(self.notices.pop(0)), errors.NoticeWarning)

    def keyring(self, passphrase: str | None = None) -> c_void_p:
        """The user's, with the variables that the command obeys."""

        def variable(name: str) -> bytes | None:
            return encode(os.environ.get(f"PFMT_{name}") or None)

        access = c.KeyAccess(
            passphrase=c.Credential(text=encode(passphrase) or variable("PASSPHRASE")),
            new_passphrase=c.Credential(text=encode(passphrase) or variable("NEW_PASSPHRASE")),
            pin=c.Credential(text=variable("PIN")),
            tcti=variable("TCTI"),
        )
        keyring = self.make("keyring_open", None)
        call("keyring_set_access", keyring, byref(access))
        self.borrowed.append(access)
        if lent := variable("SECRET_KEY"):
            call("keyring_lend", keyring, b"default", lent)
        return keyring

    def set_up(self, name: str, *arguments: object) -> c_void_p:
        with setting_up():
            return self.make(name, *arguments)

    def key(self, name: str, passphrase: str | None) -> c_void_p:
        return self.set_up("key_load", self.keyring(passphrase), encode(name))

    def signing_key(self, reader: c_void_p, name: str | None, passphrase: str | None) -> c_void_p:
        """The key with this name, or else the one among the user's that signed the open file."""
        keyring, found = self.keyring(passphrase), c_char_p(encode(name))
        if name is None:
            with setting_up():
                call("keyring_find", byref(found), keyring, model_info(reader).key_id)
        return self.set_up("key_load", keyring, found)

    def policy(
        self, path: AnyPath | None, name: str | None = None, deployment: str | None = None
    ) -> c_void_p:
        """The one in a file, or else the one that holds, narrowed to what the caller expects."""
        is_named = path is not None or os.environ.get("PFMT_POLICY")
        options = c.CurrentOptions(
            path=encode(path), keyring=None if is_named else self.keyring(), cache=policy_cache()
        )
        policy = self.set_up("policy_current", byref(options), byref(self.runtime))
        self.pass_notices_on()
        call("policy_expect", policy, encode(name), encode(deployment))
        return policy
