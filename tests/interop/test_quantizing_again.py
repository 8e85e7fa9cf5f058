"""A KCR copy quantizes as well as its source does, unless it was made with --scale.

With `-s`, these print the figures of docs/measurements.md.
"""

import shutil

import gguf
import numpy as np
import onnxruntime
import pytest
import torch
import transformers
from onnxruntime.quantization import quantize_dynamic

import saving
from conftest import THOROUGH, moved_share
from test_published import tokenize

Q4_0 = gguf.GGMLQuantizationType.Q4_0


@pytest.fixture
def smollm2(download):
    return download("HuggingFaceTB/SmolLM2-135M-Instruct")


@torch.no_grad()
def perplexity_under_q4_0(folder):
    """As llama.cpp does, this keeps the table that is also the output layer at 8 bits."""
    model = transformers.AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32)
    for name, weight in model.named_parameters():
        kind = gguf.GGMLQuantizationType.Q8_0 if "embed" in name else Q4_0
        if weight.dim() == 2:
            weight.copy_(
                torch.from_numpy(gguf.dequantize(gguf.quantize(weight.numpy(), kind), kind))
            )
    passages = tokenize(folder, 512)[: None if THOROUGH else 3].split(1)
    return float(torch.stack([model(ids, labels=ids).loss for ids in passages]).mean().exp())


def test_smollm2_under_ggmls_q4_0(pfmt, smollm2):
    report, folder = pfmt.round_trip(smollm2)
    assert moved_share(report) > 0.5
    before, after = perplexity_under_q4_0(smollm2), perplexity_under_q4_0(folder)
    print(f"\nperplexity under Q4_0: {before:.2f} from the source, {after:.2f} from the copy")
    assert after < 1.05 * before
    if THOROUGH:
        scaled = pfmt.round_trip(smollm2, "--move-hidden", "--scale")[1]
        print(f"{perplexity_under_q4_0(scaled):.0f} with --move-hidden --scale")

    shutil.copytree(smollm2, "changed")
    saving.change_one_weight("changed/model.safetensors")
    pfmt("diff", smollm2, "changed", code=1)


def test_minilm_under_onnx_runtimes_int8(pfmt, download):
    source = download("Xenova/all-MiniLM-L6-v2", "onnx/model.onnx")
    ids = tokenize(source, 64)[:8].numpy()
    inputs = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
    (exact,) = onnxruntime.InferenceSession(source / "onnx/model.onnx").run(None, inputs)

    def error(folder):
        shutil.copyfile(folder / "onnx/model.onnx", "float.onnx")
        quantize_dynamic("float.onnx", "int8.onnx")
        (found,) = onnxruntime.InferenceSession("int8.onnx").run(None, inputs)
        return np.linalg.norm(found - exact) / np.linalg.norm(exact)

    before, after = error(source), error(pfmt.round_trip(source)[1])
    report, folder = pfmt.round_trip(source, "--scale")
    scaled = error(folder)
    print(f"\nerror under int8: source {before:.3f}, copy {after:.3f}, with --scale {scaled:.3f}")
    assert after < 1.1 * before < scaled
    assert any("quantized again" in warning for warning in report["warnings"])
