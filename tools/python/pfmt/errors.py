"""An exception for each class of failure. Their bases follow the command's exit codes."""


def printable(text: str) -> str:
    """A message can quote the input, and ends up in terminals and logs."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


class Error(Exception):
    def __init__(self, message: str, file: str = "", hint: str = "") -> None:
        super().__init__(message)
        self.message, self.file, self.hint = message, file, hint

    def __str__(self) -> str:
        place = f"{self.file}: " if self.file else ""
        return printable(place + self.message + (f"; next: {self.hint}" if self.hint else ""))


class UsageError(Error, ValueError):
    """An argument, a key or a policy is wrong."""


class FileError(Error, OSError):
    """A file could not be read or written."""


class OutOfMemoryError(Error, MemoryError):
    pass


class CancelledError(Error):
    """The package has stopped a call. The caller sees the reason instead, such as Ctrl-C."""


class RefusedError(Error):
    """The input must not be loaded."""


class MalformedError(RefusedError):
    """It breaks the rules of its format."""


class LimitError(RefusedError):
    """It is larger or deeper than a stated limit."""


class UntrustedError(RefusedError):
    """Its signer is not in the policy."""


class TamperedError(RefusedError):
    """It is validly coded, but is not what was signed."""


class UnrepairableError(RefusedError):
    """It has more damage than the code can undo."""


class RevokedError(RefusedError):
    """The policy has revoked it, its signer or its key's version."""


class StaleError(RefusedError):
    """Its key's version, or its release, is below the policy's least."""


class UnexpectedError(RefusedError):
    """It has another name or deployment than was expected."""


class UnapprovedError(RefusedError):
    """It lacks attestations that the policy requires."""


class ExpiredError(RefusedError):
    """It has expired, or the policy has."""


class UnfitError(RefusedError):
    """A source is broken, dangerous or secret, and so was not signed."""

    details: tuple[str, ...] = ()  # where several files are unfit, a line on each

    def __str__(self) -> str:
        return "\n  ".join([super().__str__(), *map(printable, self.details)])


class NotCheckedError(Error):
    """The input could not be judged."""


class UnknownFormatError(NotCheckedError):
    pass


class UnsupportedError(NotCheckedError):
    """It needs a newer version, or a feature that this one lacks."""


class AbsentError(NotCheckedError):
    """It stands in for the content, as a Git LFS pointer does."""


class NoticeWarning(UserWarning):
    """What a person should know, such as what was left out."""


class RepairWarning(NoticeWarning):
    """The file is damaged. What was loaded is the signed model all the same."""


BY_CLASS: dict[str, type[Error]] = {
    "usage": UsageError,
    "io": FileError,
    "memory": OutOfMemoryError,
    "cancelled": CancelledError,
    "malformed": MalformedError,
    "limit": LimitError,
    "untrusted": UntrustedError,
    "tampered": TamperedError,
    "unrepairable": UnrepairableError,
    "revoked": RevokedError,
    "stale": StaleError,
    "unexpected": UnexpectedError,
    "unapproved": UnapprovedError,
    "expired": ExpiredError,
    "unfit": UnfitError,
    "unknown-format": UnknownFormatError,
    "unsupported": UnsupportedError,
    "absent": AbsentError,
}
