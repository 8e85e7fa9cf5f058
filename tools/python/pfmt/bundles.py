"""The keywords that say whose signature a model must have. docs/signatures.md explains them."""

import os
from collections.abc import Sequence
from ctypes import c_char_p, pointer
from typing import Any, TypedDict

from pfmt import _structs as c
from pfmt._library import AnyPath, encode


class Signature(TypedDict, total=False):
    bundle: AnyPath | None
    identity: str | None
    issuer: str | None
    certificate_chain: AnyPath | None
    public_key: AnyPath | None
    trusted_root: AnyPath | None
    ignore_paths: AnyPath | Sequence[AnyPath]


def bundle_options(given: Signature) -> Any:
    for name in given.keys() - Signature.__optional_keys__:
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    paths = given.get("ignore_paths", ())
    paths = [paths] if isinstance(paths, str | os.PathLike) else paths
    texts: dict[str, Any] = {name: value for name, value in given.items() if name != "ignore_paths"}
    texts = {name: encode(value) for name, value in texts.items()}
    options = c.BundleOptions(
        ignore_paths=(c_char_p * len(paths))(*map(encode, paths)),
        ignore_path_count=len(paths),
        **texts,
    )
    return pointer(options)
