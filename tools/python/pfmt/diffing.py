"""How two models differ. docs/diff.md explains the kinds of change."""

from ctypes import byref, c_void_p
from dataclasses import dataclass, field

from pfmt import _structs as c
from pfmt._library import AnyPath, Session, decode, encode, library, listed, model_info
from pfmt.errors import Error
from pfmt.reader import inspect_reader


@dataclass(frozen=True)
class Change:
    """One tensor that differs. `part` is its file, if the model has several parts."""

    name: str
    part: str | None
    kind: str
    message: str
    changed: int
    flipped_bits: int
    l2: float
    largest: float
    relative: float


@dataclass(frozen=True)
class ContentChange:
    """A file, or a key in one, that differs. `before` and `after` are short texts, for people."""

    file: str
    key: str | None
    kind: str
    before: str | None
    after: str | None
    message: str


@dataclass(frozen=True)
class Diff:
    """`changes` has the tensors that differ, and `content` all else. `same` considers both."""

    kind: str
    changes: list[Change]
    content: list[ContentChange] = field(default_factory=list)

    @property
    def same(self) -> bool:
        return self.kind == "same"

    def __bool__(self) -> bool:
        raise TypeError("a Diff could be true if it is the same or if it differs; ask for `.same`")


def change_of(change: c.Change, finding: c.Finding) -> Change:
    return Change(
        name=decode(finding.tensor) or "",
        part=decode(finding.member),
        kind=library.pfmt_change_kind_name(change.kind).decode(),
        message=decode(finding.message) or "",
        changed=change.changed_count,
        flipped_bits=change.flipped_bit_count,
        l2=change.l2,
        largest=change.largest,
        relative=change.relative,
    )


def content_change_of(change: c.ContentChange) -> ContentChange:
    return ContentChange(
        file=decode(change.file) or "",
        key=decode(change.key),
        kind=library.pfmt_change_kind_name(change.kind).decode(),
        before=decode(change.before),
        after=decode(change.after),
        message=decode(change.message) or "",
    )


def key_for(
    session: Session, path: bytes, name: str | None, passphrase: str | None
) -> c_void_p | None:
    """Only KCR needs a key. One that does not open is an error only if the caller asked for it."""
    try:
        reader = inspect_reader(session, path, None)
    except Error:
        return None  # no .pdm, or one whose fault the comparison will report
    try:
        has_kcr = model_info(reader).kcr
        return session.signing_key(reader, name, passphrase) if has_kcr else None
    except Error:
        if name is None and passphrase is None:
            return None
        raise


def diff(
    before: AnyPath,
    after: AnyPath,
    *,
    weights_only: bool = False,
    weights: str | None = None,
    variant: str | None = None,
    state_dict: str | None = None,
    key: str | None = None,
    passphrase: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
) -> Diff:
    """Compares two checkpoints, folders, archives or .pdm files. It does not judge signers.

    Every file and setting counts, unless `weights_only`.
    """
    with Session(threads, plain_http, ca_file) as session:
        paths = session.download(before).path, session.download(after).path
        options = c.DiffOptions(
            before_key=key_for(session, paths[0], key, passphrase),
            after_key=key_for(session, paths[1], key, passphrase),
            weights=encode(weights),
            state_dict=encode(state_dict),
            variant=encode(variant),
            weights_only=weights_only,
        )
        found = session.run_making(
            "diff", "diff_run", *paths, byref(options), byref(session.runtime)
        )
        report = session.make("report_new", None)
        session.run("report_add_diff", report, found, *paths)
        compared: list[c.Change] = [each.contents for each in listed("diff_change", found)]
        changes = [each for each in compared if each.kind != c.CHANGE_NONE]
        entry = library.pfmt_report_entry_at(report, 0)
        findings = [each.contents for each in listed("report_finding", entry)]
        kind = library.pfmt_change_kind_name(library.pfmt_diff_kind(found)).decode()
        return Diff(
            kind,
            [change_of(*pair) for pair in zip(changes, findings[: len(changes)], strict=True)],
            [content_change_of(each.contents) for each in listed("diff_content_change", found)],
        )
