"""Writing a .pdm with one of the user's keys. The options are those of the commands."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from ctypes import byref, c_char_p, c_double, pointer
from typing import TYPE_CHECKING, Any, Literal

from pfmt import _structs as c
from pfmt._library import AnyPath, Session, count, encode, warn
from pfmt._stamps import Duration, Labels, stamp_of
from pfmt.bundles import Signature, bundle_options
from pfmt.errors import NoticeWarning, RepairWarning, UnapprovedError, UsageError
from pfmt.reader import damage_of, inspect_reader, repair_message
from pfmt.releases import refusal_of

if TYPE_CHECKING:
    from torch.nn import Module
    from typing_extensions import Unpack


def string_array(given: str | Iterable[str]) -> Any:
    items = [given] if isinstance(given, str | os.PathLike) else list(given)
    return (c_char_p * len(items))(*map(encode, items))


def write_options(
    name: str | None,
    rate: float,
    block: int | None,
    no_compress: bool,
    allow: str | Iterable[str],
    exclude: str | Iterable[str],
    signature: Signature,
) -> c.WriteOptions:
    rules, patterns = string_array(allow), string_array(exclude)
    return c.WriteOptions(
        name=encode(name),
        code_rate=rate,
        code_block=count(block, "block"),
        no_compress=no_compress,
        signature=bundle_options(signature),
        allow=rules,
        allow_count=len(rules),
        exclude=patterns,
        exclude_count=len(patterns),
    )


def fetch_source(session: Session, source: AnyPath, options: c.WriteOptions) -> bytes:
    """Gives the source's path. A reference is downloaded, and noted in `options` as the origin."""
    download = session.download(source)
    options.name = download.name if options.name is None else options.name
    options.origin, options.origin_revision = download.origin, download.revision
    options.origin_alias = download.origin_alias
    return download.path


def for_each_colour(numbers: float | Sequence[float] | None) -> Any:
    if numbers is None:
        return None
    numbers = [numbers] if isinstance(numbers, int | float) else list(numbers)
    if len(numbers) not in (1, 3):
        raise UsageError("mean and std are one number or three")
    return (c_double * 3)(*(numbers * 3)[:3])


def pack(
    source: AnyPath,
    output: AnyPath,
    *,
    key: str = "default",
    passphrase: str | None = None,
    name: str | None = None,
    release: int | None = None,
    labels: Labels | None = None,
    expires: Duration | None = None,
    rate: float = 0.875,
    block: int | None = None,
    no_compress: bool = False,
    allow: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    force: bool = False,
    policy: AnyPath | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
    **signature: Unpack[Signature],
) -> None:
    """Compresses any file or folder without loss, signs it, and adds parity."""
    options = write_options(name, rate, block, no_compress, allow, exclude, signature)
    options.stamp = stamp_of(release, labels, expires)
    with Session(threads, plain_http, ca_file) as session:
        signer = session.key(key, passphrase)
        options.policy, options.force = session.policy(policy), force
        session.run("check_destination", encode(output), byref(options))
        paths = fetch_source(session, source, options), encode(output)
        session.run("pack", *paths, signer, byref(options), byref(session.runtime))


def harden(
    source: AnyPath | Module,
    output: AnyPath,
    *,
    example_inputs: object = None,
    arch: str | None = None,
    heads: int | None = None,
    no_kcr: bool = False,
    move_hidden: bool = False,
    scale: bool = False,
    bits: Literal[6, 8, 16, "keep"] = 8,
    per_tensor: bool = False,
    deployment: str | None = None,
    weights: str | None = None,
    variant: str | None = None,
    state_dict: str | None = None,
    size: int | tuple[int, int] | None = None,
    resize: int | None = None,
    interpolation: str | None = None,
    mean: float | Sequence[float] | None = None,
    std: float | Sequence[float] | None = None,
    class_labels: AnyPath | None = None,
    key: str = "default",
    passphrase: str | None = None,
    name: str | None = None,
    release: int | None = None,
    labels: Labels | AnyPath | None = None,
    expires: Duration | None = None,
    rate: float = 0.875,
    block: int | None = None,
    no_compress: bool = False,
    allow: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    force: bool = False,
    policy: AnyPath | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
    **signature: Unpack[Signature],
) -> None:
    """Quantizes a checkpoint, applies KCR, compresses and signs it, and adds parity.

    The source can also be any PyTorch module. KCR then needs `example_inputs`: a tensor, a tuple
    of arguments or a dict of keywords, with which the module is traced and probed.

    `labels` is a dict, as for `pack`. `class_labels` is the file of `--labels`, with the names of
    the classes; a path as `labels` means the same.
    """
    if isinstance(source, str | bytes | os.PathLike) and example_inputs is not None:
        raise UsageError("example_inputs are for a module, and not for a path")
    if isinstance(labels, str | bytes | os.PathLike):
        if class_labels is not None:
            raise UsageError("beside class_labels, labels must be a dict")
        labels, class_labels = None, labels
    image_settings = size, resize, interpolation, mean, std, class_labels
    has_images = any(each is not None for each in image_settings)
    height, width = size if isinstance(size, Sequence) else (size, size)
    images = c.ImageOptions(
        height=count(height, "size"),
        width=count(width, "size"),
        shorter_side=count(resize, "resize"),
        interpolation=encode(interpolation),
        mean=for_each_colour(mean),
        deviation=for_each_colour(std),
        labels=encode(class_labels),
    )
    write = write_options(name, rate, block, no_compress, allow, exclude, signature)
    write.stamp = stamp_of(release, labels, expires)
    options = c.HardenOptions(
        write=pointer(write),
        architecture=encode(arch),
        deployment=encode(deployment),
        bits=c.BITS_KEEP if bits == "keep" else count(bits, "bits"),
        per_tensor=per_tensor,
        no_kcr=no_kcr,
        heads=count(heads, "heads"),
        weights=encode(weights),
        variant=encode(variant),
        state_dict=encode(state_dict),
        move_hidden=move_hidden,
        scale=scale,
        images=pointer(images) if has_images else None,
    )
    with Session(threads, plain_http, ca_file) as session:
        signer = session.key(key, passphrase)
        write.policy, write.force = session.policy(policy), force
        session.run("check_destination", encode(output), byref(write))
        if not isinstance(source, str | bytes | os.PathLike):
            from pfmt._modules import as_source  # PyTorch is optional

            write.name = write.name or encode(type(source).__name__)
            source = session.enter_context(as_source(source, example_inputs, options))
        paths = fetch_source(session, source, write), encode(output)
        session.run("harden", *paths, signer, byref(options), byref(session.runtime))


def rekey(
    path: AnyPath,
    output: AnyPath,
    *,
    deployment: str | None = None,
    new_key: str | None = None,
    release: int | None = None,
    labels: Labels | None = None,
    expires: Duration | None = None,
    force: bool = False,
    key: str | None = None,
    passphrase: str | None = None,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    threads: int | None = None,
) -> None:
    """Moves a file to its key's newest version, to another deployment, or to another key.

    The file keeps its release, labels and expiry, unless others are given.
    """
    with Session(threads) as session:
        rules = session.policy(policy, expect_name, expect_deployment)
        reader = inspect_reader(session, path, rules)
        signer = session.signing_key(reader, key, passphrase)
        options = c.RekeyOptions(
            deployment=encode(deployment),
            new_key=None if new_key is None else session.key(new_key, passphrase),
            policy=rules,
            force=force,
            stamp=stamp_of(release, labels, expires),
        )
        session.run("rekey", reader, encode(output), signer, byref(options))
        if damage_of(reader).found:
            warn(repair_message(reader), RepairWarning)
        if (refusal := refusal_of(reader)) and not isinstance(refusal, UnapprovedError):
            advice = "it was moved all the same, so be sure that you made it"
            cause = refusal.message
            warn(f"{os.fsdecode(path)} no longer loads ({cause}); {advice}", NoticeWarning)
