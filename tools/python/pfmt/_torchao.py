"""Gives torchao's quantizer the metadata that it would read from the checkpoint's files."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

ReadMetadata = Callable[[], dict[str, str]]
CURRENT: ContextVar[ReadMetadata | None] = ContextVar("pfmt_metadata", default=None)


@functools.cache
def install() -> None:
    """transformers makes the quantizer itself, and has no keyword for its metadata."""
    from transformers.quantizers.quantizer_torchao import TorchAoHfQuantizer

    quantizer: Any = TorchAoHfQuantizer
    original = quantizer.__init__

    @functools.wraps(original)
    def initialize(self: Any, *arguments: Any, **options: Any) -> None:
        original(self, *arguments, **options)
        if (read := CURRENT.get()) and self.pre_quantized:
            self.metadata = read()

    quantizer.__init__ = initialize


@contextmanager
def metadata_for_torchao(read: ReadMetadata) -> Iterator[None]:
    """Loads in other threads, and after the block, are not affected."""
    install()
    token = CURRENT.set(read)
    try:
        yield
    finally:
        CURRENT.reset(token)
