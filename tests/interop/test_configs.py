"""What JSON and YAML configs have their loaders import or open. Nothing here is ever loaded."""

import argparse
import collections
import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from repositories import isolate_git, new_repository

PADDING = " " * 300_000
CODE = {"auto_map": {"AutoModel": "example/other--m.M"}}


def write_folders(root, cases):
    """Each case maps the names of files to their text, or to what is written as JSON."""
    for number, files in enumerate(cases):
        for name, content in files.items():
            path = Path(root, str(number), name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(content if isinstance(content, str) else json.dumps(content))


def errors_by_folder(report):
    found = collections.defaultdict(set)
    for file in report["files"]:
        number = next(int(part) for part in Path(file["file"]).parts if part.isdigit())
        found[number] |= {each["rule"] for each in file["findings"] if each["severity"] == "error"}
    return found


def assert_errors(pfmt, rule, cases):
    write_folders(rule or "good", cases)
    found = errors_by_folder(pfmt("audit", rule or "good", code=(1, 4) if rule else 0))
    for number, files in enumerate(cases):
        assert found[number] == ({rule} if rule else set()), str(files)[:300]


def configs(*contents, name="config.json"):
    return [{name: content} for content in contents]


def test_settings_that_name_code_are_found(pfmt):
    kernel = "example/kernel"
    component = {"_class_name": "Pipeline", "text_encoder": ["transformers", "CLIPTextModel"]}
    modular = ["diffusers", "UNet", {"type_hint": ["own", "UNet"]}]
    cases = configs(
        {"attn_implementation": {"": "sdpa", "vision_config": kernel}},
        {"text_config": {"_attn_implementation_internal": kernel}},
        {"_experts_implementation_internal": kernel},
        {"experts_implementation": {"": kernel}},
        {"model_args": {"trust_remote_code": 1}},
        {"index_name": "legacy", "index_path": "example/passages"},
        {"architecture": "resnet18", "model_args": {"checkpoint_path": "other.pth"}},
        '{"auto_map": {}, "auto_map": {"AutoModel": "a.B"}}',
    )
    cases += configs(
        {"auto_mapping": {"parent_library": "this", "base_model_class": "s"}},
        {"auto_mapping": {"parent_library": "transformers_modules.m", "base_model_class": "M"}},
        {"megatron_config": {"a": 1}, "megatron_core": "this"},
        name="adapter_config.json",
    )
    cases += [
        {"custom_generate/generate.py": "def generate(model): ...\n"},
        {"model_index.json": component, "text_encoder/transformers.py": "pass\n"},
        {"modular_model_index.json": {"unet": modular}},
        {"architecture.json": json.dumps(CODE) + PADDING},
    ]
    assert_errors(pfmt, "remote-code", cases)


@pytest.mark.parametrize(
    "config, key",
    [("config.json", "configuration_files"), ("tokenizer_config.json", "fast_tokenizer_files")],
)
def test_a_named_config_is_read_under_any_name_and_at_any_size(pfmt, config, key):
    write_folders(".", [{config: {key: ["any.txt"]}, "any.txt": json.dumps(CODE) + PADDING}])
    (file,) = pfmt("audit", f"0/{config}", code=1)["files"]
    assert [(each["rule"], each["member"]) for each in file["findings"]] == [
        ("remote-code", "any.txt")
    ]
    assert_errors(pfmt, "", [{config: {key: ["any.txt"]}, "any.txt": "{}" + PADDING}])
    assert_errors(pfmt, "missing-shard", configs({key: ["gone.json"]}, name=config))
    assert_errors(pfmt, "outside-path", configs({key: ["../a.json"]}, name=config))
    assert_errors(pfmt, "over-limit", configs({key: [config] * 65}, name=config))


def test_paths_must_stay_in_the_folder(pfmt):
    dense = "sentence_transformers.models.Dense"
    cases = [
        *configs({"vocab_file": "/a/b"}, {"merges": "../b"}, name="tokenizer_config.json"),
        {"tokenizer_config.json": {"init_inputs": ["/a/b"]}},
        {"special_tokens_map.json": json.dumps({"tokenizer_file": "/a/b"}) + PADDING},
        {"modules.json": [{"type": dense, "path": "../other"}]},
        {"router_config.json": {"types": {"/other": dense}}},
        {"model_index.json": {"../unet": ["diffusers", "UNet"]}},
        {"config.json": {"transformers_weights": "../model.safetensors"}},
        {"hyperparams.yaml": "a: !include:../other.yaml"},
    ]
    assert_errors(pfmt, "outside-path", cases)


def test_ordinary_configs_pass(pfmt):
    stale = {
        "special_tokens_map_file": "/root/.cache/huggingface/transformers/" + "5f" * 32 + ".0a",
        "tokenizer_file": "/content/out/tokenizer.json",
        "vocab_file": "../run/vocab.txt",
        "source_spm": "/tmp/marian/source.spm",
        "merges_file": None,
    }
    base = {"parent_library": "transformers.models.bert.modeling_bert", "base_model_class": "Bert"}
    modules = [{"type": "sentence_transformers.models.Normalize", "path": p} for p in ("", "2_N")]
    cases = [
        {"config.json": {"attn_implementation": {"": "sdpa"}, "trust_remote_code": False}},
        {"config.json": '{"auto_map": {"AutoModel": "a.B"}, "auto_map": {}}'},
        {"tokenizer_config.json": stale},
        {"adapter_config.json": {"auto_mapping": base, "megatron_core": "megatron.core"}},
        {"modules.json": modules},
        {"results.json": json.dumps({"dataset_kwargs": {"trust_remote_code": True}}) + PADDING},
        {"vocab.json": {"auto_map": 1, "_target_": 2, "attn_implementation": 3}},
    ]
    assert_errors(pfmt, "", cases)


def test_json_past_the_limits_is_named_as_unread(pfmt):
    Path("log.json").write_text('{"steps": [' + "{}," * 1_000_000 + "{}]}")
    (file,) = pfmt("audit", "log.json", code=(0, 4))["files"]
    assert [each["severity"] for each in file["findings"]] == ["note"]
    assert file["verdict"] == "skipped"


SETTINGS = collections.OrderedDict(sizes=(1, 2), rate=np.float32(0.5), root=Path("runs"))
HARMLESS_YAML = [
    "a: {_target_: os.path.join, _args_: [runs, first]}",
    "a: {_target_: pathlib.Path, _args_: [{_target_: hydra.utils.get_original_cwd}]}",
    "a: {_target_: builtins.dict, b: {_target_: builtins.int, _args_: ['1']}}",
    "a: {_target_: torch.optim.AdamW, _partial_: true}",
    "_target_: functools.partial\n_args_: [{_target_: hydra.utils.get_class, path: torch.nn.ReLU}]",
    "a: {_target_: hydra.utils.get_method, _args_: [os.path.basename]}",
    "_instantiator: lightning.pytorch.cli.instantiate_module\n_class_path: own.Model",
    "model: {class_path: own.Model, init_args: {depth: 2}}",
    "a: !new:speechbrain.lobes.features.Fbank {n_mels: 80}\nb: !name:torch.nn.ReLU\nc: !ref <a>",
    "a: &a [1]\n"
    + "".join(
        f"{'a' * (n + 1)}: &{'a' * (n + 1)} [*{'a' * n}, *{'a' * n}]\n" for n in range(1, 60)
    ),
    yaml.dump([SETTINGS, argparse.Namespace(**SETTINGS)]),
]
DANGEROUS_YAML = [
    "a: {_target_: os.getcwd, _partial_: true}",
    "a: {_target_: os.path.join, _args_: [{_target_: os.getcwd}]}",
    "a: {_target_: os.path.os.getcwd}",
    "a: {_target_: torch.serialization.os.getcwd}",
    "_target_: functools.partial\n_args_: [{_target_: hydra.utils.get_method, path: os.getcwd}]",
    "a: {_target_: hydra.utils.get_object, _args_: [os.getcwd]}",
    "a: &a {path: os.getcwd}\nb: {<<: *a, _target_: hydra.utils.get_method}",
    "a: {_target_: os.getcwd, _target_: torch.nn.ReLU}",
    "a: {_target_: !!str {=: os.getcwd}}",
    "model: {class_path: os.getcwd}",
    "_instantiator: os.getcwd",
    "formatters: {a: {'()': os.getcwd}}",
    "a: !!python/name:eval",
    "a: !!python/module:os",
    *(f"a: !{tag}:os.getcwd" for tag in ("new", "name", "apply", "applyref")),
    "a: !module:os",
    "a: !name:torch.nn.ReLU\nb: !ref <a.forward.torch.os.getcwd>",
]
COMPUTING_YAML = [
    "a: {_target_: hydra.utils.get_method, path: {_target_: builtins.str, _args_: [os.getcwd]}}",
    "a: {_target_: hydra.utils.get_method, path: math.sqrt, _partial_: true}",
    "a: {_target_: hydra.utils.get_method, path: hydra.utils.call}",
    "_target_: hydra.utils.instantiate\nconfig: {_target_: builtins.dict}",
    "a: {_target_: pathlib.Path.unlink}",
]


def test_yaml_is_judged_alike_in_a_download_and_in_a_source_tree(pfmt, monkeypatch):
    isolate_git(monkeypatch, pfmt)
    assert_errors(pfmt, "", configs(*HARMLESS_YAML, name="a.yaml"))
    assert_errors(pfmt, "dangerous-import", configs(*DANGEROUS_YAML, name="a.yaml"))
    assert "safetensors" not in pfmt.text("audit", "dangerous-import", code=1)

    repository = new_repository("repository")
    own = ["a: {_target_: own.signal.Filter}", "a: !new:own.Model", "a: !include:../b.yaml"]
    write_folders("repository/good", configs(*HARMLESS_YAML, *own, name="a.yaml"))
    repository("add", ".")
    repository.check("--staged")
    bad = DANGEROUS_YAML + COMPUTING_YAML
    write_folders("repository/bad", configs(*bad, name="a.yaml"))
    repository("add", ".")
    found = repository.check("--staged", code=1)
    for number, text in enumerate(bad):
        assert found.get(f"bad/{number}/a.yaml", "").endswith("-import"), text


def test_a_long_chain_of_aliases_is_over_the_limit(pfmt):
    chain = "- &0 []\n" + "".join(f"- &{n + 1} [*{n}]\n" for n in range(3000))
    assert_errors(pfmt, "over-limit", configs(chain, name="a.yaml"))
