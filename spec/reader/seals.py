"""The page "Seals": from a sealed path to its files as they were signed."""

import re
from collections.abc import Iterator
from pathlib import Path

from .container import choose_end, restore
from .manifest import Manifest
from .rules import Json, Refusal, need

FOLDER_SEAL = "pfmt.seal"
BOOKKEEPING = re.compile(
    r"\.(git|gitattributes|hg|svn|dvc|cache|huggingface|DS_Store)|lost\+found"
    r"|\.pfmt-[^.]*(\.partial|\.staging)?"
)


def seal_of(path: Path) -> Path | None:
    if path.is_dir():
        return path / FOLDER_SEAL
    seal = path if path.name.endswith(".seal") else Path(f"{path}.seal")
    return seal if seal.exists() and path.suffix != ".pdm" and path.name != "pfmt" else None


def is_overlooked(path: str) -> bool:
    is_own = path in (FOLDER_SEAL, f"{FOLDER_SEAL}.intoto.jsonl")
    return is_own or any(map(BOOKKEEPING.fullmatch, path.split("/")))


def names_of(manifest: Manifest, seal: Path) -> list[str]:
    """The files' names, relative to the seal's folder."""
    need(manifest.runs, "the seal is a .pdm")
    names = [file["path"] for file in manifest.files]
    is_folder = manifest.json["seal"].get("folder", False)
    need(is_folder == (seal.name == FOLDER_SEAL), "the seal is of the other kind")
    need(not any(map(is_overlooked, names if is_folder else names[1:])), "a file is overlooked")
    if is_folder:
        return names
    subject = seal.name.removesuffix(".seal")
    is_taken = (name == seal.name or name.split("/")[0] == subject for name in names[1:])
    need(not any(is_taken), "a name is taken")
    return [subject, *names[1:]]


def added_files(folder: Path, names: list[str], ignored: list[str], at: str = "") -> Iterator[str]:
    for entry in (folder / at).iterdir():
        path, is_folder = at + entry.name, entry.is_dir() and not entry.is_symlink()
        holds_sealed = any(name.startswith(f"{path}/") for name in names)
        if holds_sealed and entry.is_dir() and (is_folder or any(entry.iterdir())):
            yield from added_files(folder, names, ignored, f"{path}/")
        elif is_overlooked(path) or (f"{path}/" if is_folder else path) in (*names, *ignored):
            continue
        elif is_folder and path.count("/") < 64:
            yield from added_files(folder, names, ignored, f"{path}/")
        else:
            yield path


def content_of(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None


def read_sealed(seal: Path, policy: Json, attestations: bytes = b"") -> dict[Path, bytes]:
    """The seal and each of its files, as they were published."""
    stored = content_of(seal) or b""
    try:
        end = choose_end(stored, policy)
    except Refusal as refusal:
        need(refusal.verdict != "unknown-format", "the seal is no seal", "unrepairable")
        raise
    manifest, names = end.manifest, names_of(end.manifest, seal)
    end.check_approvals(policy, attestations)
    if seal.name == FOLDER_SEAL:
        added = [*added_files(seal.parent, names, manifest.json["seal"].get("ignored", []))]
        need(not added, f"files were added: {added}", "tampered")

    paths = [seal.parent / name for name in names]
    sizes = [file["size"] for file in manifest.files]
    found = [(content_of(path) or b"")[:size] for path, size in zip(paths, sizes, strict=True)]
    need(sum(map(len, found)) + len(stored) > sum(sizes), "too much is missing", "unrepairable")
    rows = bytearray(end.data_size)
    for offset, content in zip(manifest.offsets, found, strict=True):
        rows[offset : offset + len(content)] = content

    front = stored[: end.start].ljust(end.start, b"\0")
    payload, whole = restore(end, front + rows + stored[end.start :])
    files = zip(paths, manifest.offsets, sizes, strict=True)
    return {path: payload[offset : offset + size] for path, offset, size in files} | {
        seal: whole[: end.start] + whole[end.start + end.data_size :]
    }
