"""Loads a model, a tokenizer, a processor or a config of transformers from a signed source."""

import copy
import json
import os
import posixpath
import shutil
import tempfile
import weakref
from contextlib import closing
from pathlib import Path
from typing import Any

import torch
import transformers

from pfmt import guarding
from pfmt._libraries import ADAPTER_CONFIG, is_path, library_of, load_through_folder
from pfmt._library import AnyPath, Session
from pfmt._open_file import OpenFile
from pfmt._originals import StoredOriginals
from pfmt._state_dict import find_weights, merged_metadata, open_state_dict, weights_names
from pfmt._torchao import metadata_for_torchao
from pfmt.errors import UnsupportedError, UsageError

CONFIG_SUFFIXES = (".json",)
TOKENIZER_SUFFIXES = (".json", ".txt", ".jinja", ".model", ".spm", ".bpe", ".codes", ".tiktoken")
THROUGH_MOUNT = "load it through `pfmt.folder` or `pfmt.mount`"


class SmallFiles:
    """A private folder of verified configs and vocabularies, which lasts as long as this object."""

    def __init__(self, file: OpenFile, is_for_tokenizer: bool, has_code: bool) -> None:
        self.path = tempfile.mkdtemp(prefix="pfmt-")
        weakref.finalize(self, self._remove, self.path, os.getpid())
        suffixes = TOKENIZER_SUFFIXES if is_for_tokenizer else CONFIG_SUFFIXES
        with_tensors = {entry.file for entry in file.entries}
        for path in file.files:
            name = posixpath.basename(path)
            is_vocabulary = is_for_tokenizer and name.startswith(("tokenizer.", "vocab."))
            is_wanted = (
                has_code if name.endswith(".py") else is_vocabulary or name.endswith(suffixes)
            )
            if is_wanted and path not in with_tensors:
                written = Path(self.path, path)
                written.parent.mkdir(parents=True, exist_ok=True)
                written.write_bytes(file.read_file(path))

    @staticmethod
    def _remove(path: str, owner: int) -> None:
        if os.getpid() == owner:  # and not a worker that was forked from it
            shutil.rmtree(path, ignore_errors=True)

    def keep_for(self, loaded: Any) -> None:
        """A tokenizer copies its vocabulary's file when it is saved."""
        for holder in (loaded, getattr(loaded, "tokenizer", None)):
            if hasattr(holder, "save_pretrained"):
                weakref.finalize(holder, id, self)


def is_loadable(cls: Any) -> bool:
    return isinstance(cls, type) and (hasattr(cls, "from_pretrained") or bool(library_of(cls)))


def is_model_class(cls: Any) -> bool:
    return issubclass(cls, transformers.PreTrainedModel) or hasattr(cls, "from_config")


def resolve_auto_class(cls: Any, folder: str, options: dict[str, Any]) -> Any:
    """Returns the concrete class, and moves what belongs to the config from `options` into it."""
    trusts = options["trust_remote_code"]
    if not isinstance(options.get("config"), transformers.PreTrainedConfig):
        options.pop("config", None)
        kept = ("dtype", "torch_dtype", "quantization_config", "trust_remote_code", "subfolder")
        own = {name: options.pop(name) for name in kept if name in options}
        config, unused = transformers.AutoConfig.from_pretrained(
            folder,
            subfolder=own.get("subfolder", ""),
            trust_remote_code=trusts,
            return_unused_kwargs=True,
            **options,
        )
        options.clear()
        options.update(unused, **own, config=config)

    # No public call names the class that an Auto class stands for, but one builds an instance.
    config = options["config"]
    sample = copy.deepcopy(config)
    sample.name_or_path = str(Path(folder, options.get("subfolder", "")))
    with torch.device("meta"):
        built = cls.from_config(sample, trust_remote_code=trusts)
    if type(built.config) is not type(config):
        options["config"] = config.get_text_config()
        if quantization := getattr(config, "quantization_config", None):
            options["config"].quantization_config = quantization
    return type(built)


def load_generation_config(folder: Path) -> Any:
    if (folder / "generation_config.json").exists():
        return transformers.GenerationConfig.from_pretrained(folder)
    # Older models keep these settings in their config.
    return transformers.GenerationConfig.from_model_config(read_config(folder))


def read_config(folder: Path) -> dict[str, Any]:
    path = folder / "config.json"
    return dict(json.loads(path.read_bytes())) if path.exists() else {}


def model_in(loaded: Any) -> Any:
    """With `output_loading_info`, transformers returns a tuple."""
    return loaded[0] if isinstance(loaded, tuple) else loaded


def check_needs_no_folder(cls: Any, file: OpenFile, options: dict[str, Any]) -> None:
    """These would look for further files under the model's name, and so ask the Hub for them."""
    if options.get("target_lang"):
        raise UnsupportedError("`target_lang` needs a folder", file.path, THROUGH_MOUNT)
    if hasattr(cls, "load_speakers") or cls.__name__ == "TimmBackbone":
        raise UnsupportedError(f"{cls.__name__} needs a folder", file.path, THROUGH_MOUNT)


def load_without_folder(cls: Any, file: OpenFile, options: dict[str, Any]) -> Any:
    try:
        return cls.from_pretrained(None, **options)
    except (OSError, TypeError, AttributeError) as error:
        if cls.from_pretrained.__module__ == transformers.PreTrainedModel.__module__:
            raise
        message = f"{cls.__name__}'s own `from_pretrained` failed without a folder: {error}"
        raise UnsupportedError(message, file.path, THROUGH_MOUNT) from error


def load_model(cls: Any, file: OpenFile, folder: str, options: dict[str, Any]) -> Any:
    subfolder = options.get("subfolder", "")
    here = Path(folder, subfolder)
    if options.get("gguf_file"):
        raise UnsupportedError("a GGUF file needs a folder", file.path, THROUGH_MOUNT)
    if options["trust_remote_code"] and (here / "custom_generate").exists():
        raise UnsupportedError("its own `generate` needs a folder", file.path, THROUGH_MOUNT)
    if not options.get("config") and not (here / "config.json").exists():
        hint = "pack the model's whole folder, or pass `subfolder` or `config`"
        raise UsageError("it holds no config.json", file.path, hint)

    names = weights_names(options.pop("variant", None), options.pop("use_safetensors", None))
    if named := read_config(here).get("transformers_weights"):
        names = [named]
    paths = find_weights(file, subfolder, names)
    if not issubclass(cls, transformers.PreTrainedModel):
        cls = resolve_auto_class(cls, folder, options)
    check_needs_no_folder(cls, file, options)
    extras = (
        posixpath.join(subfolder, name) for name in getattr(cls.config_class, "extra_files", ())
    )
    state, weights = open_state_dict(file, [*paths, *filter(file.files.__contains__, extras)])
    options["config"] = options.get("config") or folder
    if cls.can_generate() and not options.get("generation_config"):
        options["generation_config"] = load_generation_config(here)
    try:
        with metadata_for_torchao(lambda: merged_metadata(file, paths)):
            loaded = load_without_folder(cls, file, {**options, "state_dict": state})
    finally:
        if weights.failure:
            raise weights.failure
    model = model_in(loaded)
    model.name_or_path = model.config.name_or_path = file.path
    return loaded


def has_adapter(file: OpenFile, options: dict[str, Any]) -> bool:
    path = posixpath.join(options.get("subfolder") or "", ADAPTER_CONFIG)
    return posixpath.normpath(path) in file.files


def from_pretrained(
    cls: Any,
    source: Any,
    adapter: AnyPath | None = None,
    *,
    base: Any = None,
    policy: AnyPath | None = None,
    expect_name: str | None = None,
    expect_deployment: str | None = None,
    plain_http: bool = False,
    ca_file: AnyPath | None = None,
    threads: int | None = None,
    guard: bool = False,
    **kwargs: Any,
) -> Any:
    """Gives what `cls.from_pretrained` gives for the unpacked folder.

    The weights of transformers stream from `source`. Adapters, and the classes of PEFT, diffusers
    and sentence-transformers, load through `pfmt.folder`. An adapter's `base` is another source, or
    a loaded model; PEFT's own order, `(PeftModel, base, adapter)`, works too.

    Other keywords go to the library. The model's own code runs only with `trust_remote_code=True`.
    With `guard`, the model comes under `pfmt.guard`, which can also restore it from `source`.
    """
    if not is_loadable(cls):
        raise UsageError("the first argument must be a class of transformers, such as AutoModel")
    if adapter is not None:
        base, source = source, adapter
    elif base is None and library_of(cls) == "peft":
        base = kwargs.pop("model", None)
    if not is_path(source):
        raise UsageError("the source must be a path or a reference")
    if kwargs.get("revision"):
        hint = "put the revision into the reference, as in hf://owner/name@revision"
        raise UsageError("`revision` does not choose what a .pdm holds", hint=hint)
    options = {**kwargs, "trust_remote_code": bool(kwargs.get("trust_remote_code"))}
    # A guard may open the file again after the working directory has changed.
    place = Path(source).absolute() if guard and Path(source).exists() else source

    def open_file() -> OpenFile:
        session = Session(threads, plain_http, ca_file)
        return OpenFile(session, place, policy, expect_name, expect_deployment)

    def load() -> Any:
        if not library_of(cls) and base is None:
            with closing(open_file()) as file:
                if not has_adapter(file, options):
                    files = SmallFiles(file, False, options["trust_remote_code"])
                    return load_model(cls, file, files.path, dict(options))
        opening = {
            "policy": policy,
            "expect_name": expect_name,
            "expect_deployment": expect_deployment,
            "plain_http": plain_http,
            "ca_file": ca_file,
            "threads": threads,
        }
        return load_through_folder(cls, place, base, opening, options)

    if library_of(cls) or is_model_class(cls):
        loaded = load()
        if guard and not isinstance(model_in(loaded), torch.nn.Module):
            raise UsageError(f"only a model can be guarded, and {cls.__name__} loads none")
        if guard:
            guarding.ORIGINALS[model_in(loaded)] = StoredOriginals(
                open_file, lambda: model_in(load())
            )
            guarding.guard(model_in(loaded), threads=threads)
        return loaded
    if guard:
        raise UsageError(f"only a model can be guarded, and {cls.__name__} loads none")
    with closing(open_file()) as file:
        files = SmallFiles(file, True, options["trust_remote_code"])
    # Without the keyword, transformers would ask on the terminal. Concrete classes run no code.
    can_run_code = cls.__name__.startswith("Auto") or issubclass(cls, transformers.ProcessorMixin)
    loaded = cls.from_pretrained(files.path, **(options if can_run_code else kwargs))
    files.keep_for(loaded)
    return loaded
