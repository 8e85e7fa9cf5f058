"""Publishing a policy, following one, and seeing which one holds. See docs/following.md."""

import json
import math
import os
import time
from ctypes import byref, c_void_p, pointer
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from pfmt import _structs as c
from pfmt._library import AnyPath, Session, call, decode, encode, library, take_text
from pfmt._stamps import Duration, Labels, moment_of, stamp_of
from pfmt.errors import UsageError


@dataclass(frozen=True)
class Policy:
    """`source` is "option", "variable", "followed", "keyring" or "published".

    `rules` is as in a policy file. `failure` tells why the last refresh has failed.
    """

    source: str
    place: str
    name: str | None
    id: str | None
    key_id: str | None
    release: int | None
    handovers: int | None
    expires: datetime | None
    expired: bool
    fetched: datetime | None
    max_age: timedelta | None
    failure: str | None
    root: dict[str, Any] | None = field(hash=False, repr=False)
    rules: dict[str, Any] = field(hash=False, repr=False)


def policy_of(policy: c_void_p) -> Policy:
    info: c.PolicyInfo = library.pfmt_policy_describe(policy).contents
    rules = c_void_p()
    call("policy_format", byref(rules), policy)
    return Policy(
        source=info.source.decode(),
        place=os.fsdecode(info.place),
        name=decode(info.name),
        id=decode(info.id),
        key_id=decode(info.key_id),
        release=info.release if info.id else None,
        handovers=info.handovers if info.id else None,
        expires=moment_of(info.expires),
        expired=0 < info.expires <= time.time(),
        fetched=moment_of(info.fetched),
        max_age=timedelta(seconds=info.max_age) if info.root else None,
        failure=decode(info.failure),
        root=json.loads(info.root) if info.root else None,
        rules=json.loads(take_text(rules)),
    )


def age_text(max_age: Duration | None) -> str | None:
    if max_age is None or isinstance(max_age, str):
        return max_age
    seconds = max_age.total_seconds() if isinstance(max_age, timedelta) else max_age
    if not 0 <= seconds < math.inf:
        raise UsageError(f"max_age cannot be {max_age!r}")
    return f"{int(seconds)}s"


def policy_publish(
    policy: AnyPath,
    reference: AnyPath,
    *,
    expires: Duration,
    key: str = "default",
    passphrase: str | None = None,
    release: int | None = None,
    labels: Labels | None = None,
    name: str | None = None,
    root: AnyPath | None = None,
    next_root: AnyPath | None = None,
    force: bool = False,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
) -> Policy:
    """Checks a policy file, signs it, and stores it at a reference or a path for followers."""
    with Session(None, plain_http, ca_file) as session:
        session.remote.force = force
        options = c.PublishOptions(
            policy=encode(policy),
            stamp=stamp_of(release, labels, expires),
            name=encode(name),
            root=encode(root),
            next_root=encode(next_root),
            remote=pointer(session.remote),
        )
        signer = session.keyring(), session.key(key, passphrase)
        arguments = encode(reference), *signer, byref(options), byref(session.runtime)
        return policy_of(session.run_making("policy", "policy_publish", *arguments))


def policy_follow(
    reference: AnyPath,
    *,
    root: AnyPath,
    max_age: Duration | None = None,
    name: str | None = None,
    force: bool = False,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
) -> Policy:
    """Makes every later call and command under this $PFMT_HOME use the published policy."""
    with Session(None, plain_http, ca_file) as session:
        session.remote.force = force
        options = c.FollowOptions(
            root=encode(root),
            name=encode(name),
            max_age=encode(age_text(max_age)),
            remote=pointer(session.remote),
        )
        arguments = encode(reference), session.keyring(), byref(options), byref(session.runtime)
        return policy_of(session.run_making("policy", "policy_follow", *arguments))


def policy_show(*, policy: AnyPath | None = None) -> Policy:
    """The policy that holds, even if it has expired. A followed one is refreshed if that is due."""
    with Session(None) as session:
        return policy_of(session.policy(policy))


def policy_unfollow() -> bool:
    """Makes the user's own trust count again. Returns whether a policy was followed."""
    with Session(None) as session:
        keyring = session.keyring()
        was_following = bool(library.pfmt_keyring_is_following(keyring))
        call("policy_unfollow", keyring)
        return was_following
