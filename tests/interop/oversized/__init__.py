"""Input just past each stated limit. A case writes it, and gives a command to refuse it."""

from . import checkpoints, containers, frameworks, graphs, places, settings, signatures  # noqa: F401 (they fill CASES)
from .common import CASES, refusal_of

__all__ = ["CASES", "refusal_of"]
