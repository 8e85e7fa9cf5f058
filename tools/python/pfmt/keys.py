"""Making a key, exporting the policy that trusts it, and trusting others. See docs/keys.md."""

import os
from collections.abc import Iterable
from ctypes import byref, c_void_p
from dataclasses import dataclass

from pfmt import _structs as c
from pfmt._library import AnyPath, Session, call, encode, library, setting_up, take_text
from pfmt.errors import UsageError

LAST_PCR = 23


@dataclass(frozen=True)
class Key:
    """It holds nothing secret."""

    name: str
    id: str
    path: str
    version: int
    store: str
    tier: int


def key_new(
    name: str = "default",
    *,
    store: str | None = None,
    passphrase: str | None = None,
    pcrs: Iterable[int] = (),
) -> Key:
    """Makes a key, and never replaces one. With no store and no passphrase, it is unencrypted."""
    registers = set(pcrs)
    if not registers <= set(range(LAST_PCR + 1)):
        raise UsageError(f"a PCR has a number from 0 to {LAST_PCR}")
    if passphrase == "" or (passphrase is not None and store == "plain"):
        raise UsageError("a passphrase cannot be empty, or go with the plain store")
    options = c.StoreOptions(store=encode(store), pcrs=sum(1 << pcr for pcr in registers))
    with Session(None) as session:
        key = session.set_up(
            "key_create", session.keyring(passphrase), encode(name), byref(options)
        )
        info: c.KeyInfo = library.pfmt_key_describe(key).contents
        path = os.fsdecode(info.path)
        return Key(name, info.id.decode(), path, info.version, info.store.decode(), info.tier)


def key_export(
    name: str = "default", *, expect_name: str | None = None, expect_deployment: str | None = None
) -> str:
    """The text of a policy that trusts the key and carries its revocations. It is not secret."""
    with Session(None) as session:
        key = session.set_up("key_peek", session.keyring(), encode(name))
        policy, text = session.set_up("policy_from_key", key), c_void_p()
        call("policy_expect", policy, encode(expect_name), encode(expect_deployment))
        call("policy_format", byref(text), policy)
        return take_text(text)


def key_trust(
    policy: AnyPath,
    *,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    accept_revocations: bool = False,
) -> None:
    """Adds a publisher's exported policy to the user's own, whole or not at all.

    If the policy would revoke or limit another key, or revoke a file, UsageError lists those
    entries, unless `accept_revocations` is set.
    """
    refused: list[str] = []
    with Session(None) as session:
        options = c.AdoptOptions(
            accept_revocations=accept_revocations,
            on_refused=c.Notice(lambda _, entry: refused.append(os.fsdecode(entry))),
            on_ignored=c.Notice(
                lambda _, member: session.notices.append(
                    b'the policy\'s "%s" was not imported' % member
                )
            ),
        )
        offered = session.policy(policy, expect_name, expect_deployment)
        try:
            with setting_up():
                call("policy_adopt", offered, session.keyring(), byref(options))
        except UsageError:
            if not refused:
                raise
            raise UsageError(
                f"nothing was imported, because the policy would {'; '.join(refused)}",
                os.fspath(policy),
                "if its publisher may decide that, pass accept_revocations=True",
            ) from None
        if os.environ.get("PFMT_POLICY") or library.pfmt_keyring_is_following(session.keyring()):
            session.notices.append(
                b"another policy decides what loads, and not this trust; see `pfmt policy show`"
            )
        session.pass_notices_on()
