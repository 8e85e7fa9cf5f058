"""Tiny models with random weights, saved by the libraries that people save them with."""

import json
from pathlib import Path

import diffusers
import peft
import torch
import transformers
from safetensors.torch import load_file, save_file
from sentence_transformers import SentenceTransformer
from sentence_transformers.sentence_transformer import modules

from conftest import disturb

IDS = torch.tensor([[1, 5, 9, 7, 3, 2]])
WORDS = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "a", "model", "is", "signed", "cat"]
SIZES = {"hidden_size": 32, "intermediate_size": 48, "num_hidden_layers": 2}
SIZES |= {"num_attention_heads": 4, "vocab_size": 40}


def llama():
    return disturb(transformers.LlamaForCausalLM(transformers.LlamaConfig(**SIZES)))


def bert():
    return disturb(transformers.BertModel(transformers.BertConfig(**SIZES)))


def tokenizer():
    words = {word: number for number, word in enumerate(WORDS)}
    return transformers.BertTokenizer(vocab=words, model_max_length=16)


def with_lora(model, **options):
    config = peft.LoraConfig(r=4, init_lora_weights=False, target_modules="all-linear", **options)
    return peft.get_peft_model(model, config)


def save_llama_with_lora(folder):
    """The adapter lies beside its base, where transformers loads the two together."""
    model = llama()
    model.save_pretrained(folder)
    with_lora(model).save_pretrained(folder)
    path = Path(folder, "adapter_config.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"base_model_name_or_path": None}))


def stable_diffusion(text_encoder):
    unet = diffusers.UNet2DConditionModel(
        sample_size=8,
        block_out_channels=(8, 16),
        layers_per_block=1,
        down_block_types=("DownBlock2D", "CrossAttnDownBlock2D"),
        up_block_types=("CrossAttnUpBlock2D", "UpBlock2D"),
        cross_attention_dim=SIZES["hidden_size"],
        norm_num_groups=4,
        attention_head_dim=4,
    )
    vae = diffusers.AutoencoderKL(block_out_channels=(8,), norm_num_groups=4)
    scheduler = diffusers.DDIMScheduler(steps_offset=1, clip_sample=False)
    return diffusers.StableDiffusionPipeline(
        vae, text_encoder, tokenizer(), unet, scheduler, None, None, requires_safety_checker=False
    )


def clip():
    config = transformers.CLIPTextConfig(**SIZES, bos_token_id=2, eos_token_id=3, pad_token_id=0)
    return transformers.CLIPTextModel(config).eval()


def draw(folder, **options):
    pipeline = diffusers.DiffusionPipeline.from_pretrained(folder, **options)
    pipeline.set_progress_bar_config(disable=True)
    noise = torch.Generator().manual_seed(0)
    return [pipeline("a cat", num_inference_steps=2, generator=noise, output_type="pt").images]


def embedder(folder, *, routes=False):
    def encoder(name):
        bert().save_pretrained(f"{folder}-{name}")
        tokenizer().save_pretrained(f"{folder}-{name}")
        return [modules.Transformer(f"{folder}-{name}"), modules.Pooling(32), modules.Dense(32, 8)]

    layers = encoder("query")
    if routes:
        layers = [modules.Router.for_query_document(layers, encoder("document"))]
    return SentenceTransformer(modules=layers, device="cpu")


def embed(folder):
    model = SentenceTransformer(str(folder), device="cpu")
    return [model.encode_query(["a model is signed"]), model.encode_document(["a cat"])]


def change_one_weight(path):
    tensors = load_file(path)
    next(each for each in tensors.values() if each.dim() > 1).view(-1)[1] += 1
    save_file(tensors, path, {"format": "pt"})
