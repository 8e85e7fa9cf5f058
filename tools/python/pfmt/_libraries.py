"""Loading through a verified folder: adapters, diffusers and sentence-transformers.

These libraries follow what a model's files name, to the Hub or to any path. So each gets a view of
the folder, made of links, in which an adapter names a verified base, and which has no code.
"""

import json
import os
import weakref
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch

from pfmt._library import AnyPath, Session
from pfmt.errors import MalformedError, UnsupportedError, UsageError
from pfmt.folders import folder, private_folder

LIBRARIES = ("peft", "diffusers", "sentence_transformers")
ADAPTER_CONFIG = "adapter_config.json"
BASE = "base_model_name_or_path"
BASE_HINT = (
    "name a .pdm, a sealed folder or a reference as `base=`; or load the base yourself, and call "
    "`from_pretrained(PeftModel, base, adapter)`"
)
OWN_RISK_HINT = "to allow that, load it yourself within `pfmt.folder`"

# Members by which a file makes its library load from another place, and their harmless values.
POINTERS: dict[str, dict[str, tuple[Any, ...]]] = {
    "sentence_*_config.json": {"tokenizer_name_or_path": ()},
    ADAPTER_CONFIG: {"shadow_model": ("mirror",)},
}


def library_of(cls: type) -> str | None:
    packages = (each.__module__.partition(".")[0] for each in cls.__mro__)
    return next((package for package in packages if package in LIBRARIES), None)


def is_path(value: object) -> bool:
    return isinstance(value, str | bytes | os.PathLike)


def is_signed_place(name: str) -> bool:
    with Session(None) as session:
        if session.is_remote(name):
            return True
    files = (f"{name}/pfmt.seal", f"{name}.seal", name)
    return any(map(os.path.isfile, files))


class Views:
    """The verified folder of one source, and of the bases that it needs."""

    def __init__(
        self, stack: ExitStack, source: AnyPath, opening: dict[str, Any], has_code: bool
    ) -> None:
        self._stack, self._opening, self._has_code = stack, opening, has_code
        self.source = os.fsdecode(source)
        self._verified = stack.enter_context(folder(source, **opening))
        self._root = stack.enter_context(private_folder())
        self._bases: dict[str, Path] = {}
        self.names: dict[str, str | None] = {}  # what each view stands for
        self.model = self._add_view(self._verified, self.source)

    def _add_view(self, verified: Path, name: str | None, *, has_adapters: bool = True) -> Path:
        view = self._root / f"view-{len(self.names)}"
        self.names[str(view)] = name
        for path in (verified, *sorted(verified.rglob("*"))):
            link = view / path.relative_to(verified)
            is_barred_code = path.suffix == ".py" and not self._has_code
            if path.is_dir():
                link.mkdir()
            elif not is_barred_code and (has_adapters or path.name != ADAPTER_CONFIG):
                link.symlink_to(path)
        return view

    def _read(self, path: Path) -> dict[str, Any]:
        try:
            return dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError, RecursionError):
            raise MalformedError(f"its {path.name} is not a JSON object", self.source) from None

    def _open_base(self, source: AnyPath, name: str | None) -> Path:
        """What the caller expects of the adapter's name does not hold for its base."""
        key = os.fsdecode(source)
        if key not in self._bases:
            opening = dict(self._opening)
            del opening["expect_name"], opening["expect_deployment"]
            verified = self._stack.enter_context(folder(source, **opening))
            if (verified / ADAPTER_CONFIG).exists():
                raise UnsupportedError("the base has an adapter itself", key, BASE_HINT)
            self._bases[key] = self._add_view(verified, name, has_adapters=False)
        return self._bases[key]

    def _find_base(self, here: Path, name: Any, base: AnyPath | None, is_needed: bool) -> Path:
        beside = self._verified / here.relative_to(self.model)
        if base is not None:
            return self._open_base(base, name)
        if (beside / "config.json").exists():
            return self._add_view(beside, name, has_adapters=False)
        if not is_needed:  # such as a checkpoint in a subfolder, which is probably never loaded
            return self._root / "base-that-is-not-verified"
        if isinstance(name, str) and is_signed_place(name):
            return self._open_base(name, name)
        named = f'"{name}", which is not sealed or packed' if name else "which it does not name"
        raise UsageError(f"this adapter needs a base model, {named}", self.source, BASE_HINT)

    def redirect_adapters(self, loaded: Path, base: AnyPath | None) -> None:
        """Lets every adapter name a verified base. `loaded` is the folder that was asked for."""
        for path in sorted(self.model.rglob(ADAPTER_CONFIG)):
            config = self._read(path)
            found = self._find_base(path.parent, config.get(BASE), base, path.parent == loaded)
            if base is not None:  # Otherwise transformers would prefer a base beside the adapter.
                path.with_name("config.json").unlink(missing_ok=True)
            path.unlink()
            path.write_text(json.dumps(config | {BASE: str(found)}))

    def check_pointers(self) -> None:
        for pattern, members in POINTERS.items():
            for path in self.model.rglob(pattern):
                config = self._read(path)
                for member, harmless in members.items():
                    if config.get(member) not in (None, *harmless):
                        message = f"`{member}` in its {path.name} would load unverified files"
                        raise UnsupportedError(message, self.source, OWN_RISK_HINT)

    def restore_names(self, loaded: Any) -> None:
        """What is saved later must not name a view."""
        parts = getattr(loaded, "components", None)
        for part in parts.values() if isinstance(parts, dict) else [loaded]:
            for module in part.modules() if isinstance(part, torch.nn.Module) else ():
                for config in vars(module).get("peft_config", {}).values():
                    self._restore(config, BASE)
                self._restore(module, "name_or_path")
                self._restore(vars(module).get("config"), "_name_or_path")
        for config in getattr(loaded, "peft_config", {}).values():
            self._restore(config, BASE)

    def _restore(self, holder: Any, member: str) -> None:
        name = getattr(holder, "__dict__", {}).get(member)
        if isinstance(name, str) and name in self.names:
            setattr(holder, member, self.names[name] or (None if member == BASE else self.source))


def add_adapter(cls: Any, model: Any, path: str, options: dict[str, Any]) -> Any:
    import peft

    if library_of(cls) != "peft":
        raise UsageError(f"{cls.__name__} cannot take a loaded base", hint="use `PeftModel`")
    kind: Any = cls if issubclass(cls, torch.nn.Module) else peft.PeftModel
    return kind.from_pretrained(model, path, **options)


def load_own_base(cls: Any, path: str, options: dict[str, Any]) -> Any:
    """`PeftModel` cannot load a base, but the Auto class of the adapter's task can."""
    import peft

    config = peft.PeftConfig.from_pretrained(path, subfolder=options.get("subfolder"))
    kind = peft.MODEL_TYPE_TO_PEFT_MODEL_MAPPING.get(config.task_type or "", peft.PeftModel)
    if not issubclass(kind, cls):
        raise UsageError(f"{cls.__name__} needs a base model", hint="load it, and pass `base=`")
    return getattr(peft, f"Auto{kind.__name__}").from_pretrained(path, **options)


def load_view(cls: Any, views: Views, base: Any, options: dict[str, Any]) -> Any:
    library = library_of(cls)
    here = views.model / (options.get("subfolder") or "")
    is_adapter = (here / ADAPTER_CONFIG).exists()
    if library == "peft":
        if not is_adapter:
            raise UsageError(f"it holds no {ADAPTER_CONFIG}", views.source)
        options.pop("subfolder", None)  # PEFT would look for the base in such a subfolder too.
        if cls.__name__.endswith("Config"):
            return cls.from_pretrained(str(here), **options)
    elif is_adapter and not find_spec("peft"):
        raise UnsupportedError("an adapter needs the package peft", hint="install it")
    elif base is not None and not any(views.model.rglob(ADAPTER_CONFIG)):
        raise UsageError("`base` is for an adapter, and this is none")
    views.check_pointers()
    if base is not None and not is_path(base):
        return add_adapter(cls, base, str(here), options)

    views.redirect_adapters(here, base)
    if library == "peft":
        if issubclass(cls, torch.nn.Module):
            return load_own_base(cls, str(here), options)
        return cls.from_pretrained(str(here), **options)
    if library == "sentence_transformers":
        return cls(str(views.model), **options)
    if library == "diffusers":
        # A combined pipeline would fetch the prior that its model card names.
        (here / "README.md").unlink(missing_ok=True)
    return cls.from_pretrained(str(views.model), **options)


def reads_later(loaded: Any) -> bool:
    """Weights that are offloaded to the disk are read from their files at each use."""
    return "disk" in (getattr(loaded, "hf_device_map", None) or {}).values()


def load_through_folder(
    cls: Any, source: AnyPath, base: Any, opening: dict[str, Any], options: dict[str, Any]
) -> Any:
    with ExitStack() as stack:
        views = Views(stack, source, opening, options["trust_remote_code"])
        loaded = load_view(cls, views, base, {"local_files_only": True, **options})
        model = loaded[0] if isinstance(loaded, tuple) else loaded
        views.restore_names(model)
        if reads_later(model):
            weakref.finalize(model, stack.pop_all().close)
        return loaded
