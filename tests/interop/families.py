"""Tiny configs of the families in transformers, and a way to run any of their classes."""

import inspect

import torch
import transformers

# Options of `harden` that move and scale all that can be, and round nothing.
PAPERS_FORM = "--move-hidden", "--scale", "--bits", "keep"

WIDE = {
    "hidden_size": 32,
    "num_attention_heads": 4,
    "num_hidden_layers": 2,
    "intermediate_size": 48,
}
TOKENS = {"vocab_size": 50, "pad_token_id": 0, "bos_token_id": 1, "eos_token_id": 2}
TEXT = {**WIDE, **TOKENS}
DECODER = {**TEXT, "num_key_value_heads": 2, "head_dim": 6}
EXPERTS = {**DECODER, "num_experts_per_tok": 2}
GEMMA = {**DECODER, "sliding_window": 4}
VISION = {**WIDE, "image_size": 32, "patch_size": 8}
TOWERS = {"text_config": TEXT, "vision_config": VISION}
T5 = {**TOKENS, "d_model": 32, "d_kv": 6, "d_ff": 48, "num_layers": 2, "num_heads": 4}
T5 |= {"decoder_start_token_id": 0}
STACKS = {"d_model": 32, "encoder_layers": 2, "decoder_layers": 2, "encoder_ffn_dim": 48}
STACKS |= {"decoder_ffn_dim": 40, "encoder_attention_heads": 4, "decoder_attention_heads": 2}
BART = {**STACKS, **TOKENS, "decoder_start_token_id": 2, "max_position_embeddings": 32}
WAV2VEC2 = {**TEXT, "conv_dim": (8, 12), "conv_stride": (5, 2), "conv_kernel": (10, 3)}
WAV2VEC2 |= {"num_conv_pos_embeddings": 4, "num_conv_pos_embedding_groups": 2}
WAV2VEC2 |= {"tdnn_dim": (8, 8), "tdnn_kernel": (3, 1), "tdnn_dilation": (1, 1)}
RESNET = {"model_type": "resnet", "embedding_size": 8, "hidden_sizes": [16, 32], "depths": [1, 1]}
CONVNEXT = {"num_stages": 2, "hidden_sizes": [8, 16], "depths": [2, 1]}
EFFICIENTNET = {"width_coefficient": 0.25, "depth_coefficient": 0.6, "hidden_dim": 320}
RELATIVE = {"relative_attention": True, "share_att_key": True, "pos_att_type": ["p2c", "c2p"]}
RELATIVE |= {"position_buckets": 8, "norm_rel_ebd": "layer_norm", "position_biased_input": False}


def joined(text, vision, options=DECODER, **more):
    """A language model with a vision tower, which fills 16 tokens of the number 49."""
    parts = {"text_config": {"model_type": text, **options}}
    return {
        **parts,
        "vision_config": {"model_type": vision, **VISION},
        "image_token_id": 49,
        **more,
    }


# Each model type has its config, and then options that change what it computes.
CONFIGS = {
    "qwen3": [
        DECODER,
        {"attention_bias": True, "tie_word_embeddings": True},
        {"hidden_act": "relu"},
    ],
    "qwen3_moe": [
        {**EXPERTS, "num_experts": 4, "moe_intermediate_size": 12},
        {"mlp_only_layers": [0], "norm_topk_prob": True},
    ],
    "mixtral": [{**EXPERTS, "num_local_experts": 4}, {"sliding_window": 4}],
    "gemma": [DECODER, {"tie_word_embeddings": False}],
    "gemma2": [GEMMA, {"tie_word_embeddings": False, "final_logit_softcapping": 2.0}],
    "gemma3_text": [GEMMA, {"tie_word_embeddings": False, "use_bidirectional_attention": True}],
    "phi3": [
        {**TEXT, "num_key_value_heads": 2},
        {"partial_rotary_factor": 0.5},
        {"num_key_value_heads": 4},
    ],
    "gpt_neox": [
        TEXT,
        {"use_parallel_residual": False, "attention_bias": False, "tie_word_embeddings": True},
    ],
    "modernbert": [
        {**TEXT, "cls_token_id": 1, "sep_token_id": 2, "local_attention": 4},
        {"norm_bias": True, "mlp_bias": True, "attention_bias": True, "classifier_bias": True},
        {"tie_word_embeddings": False, "classifier_pooling": "mean", "decoder_bias": False},
    ],
    "mpnet": [TEXT, {"tie_word_embeddings": False, "hidden_act": "relu"}],
    "deberta-v2": [
        {**TEXT, **RELATIVE, "pooler_hidden_size": 32},
        {"conv_kernel_size": 3, "conv_groups": 2, "type_vocab_size": 2},
        {"conv_kernel_size": 3, "num_hidden_layers": 1},
        {"relative_attention": False, "position_biased_input": True, "embedding_size": 16},
        {"legacy": False, "attention_head_size": 8},
    ],
    "t5": [T5, {"feed_forward_proj": "gated-gelu", "tie_word_embeddings": False}],
    "mt5": [T5],
    "umt5": [T5],
    "bart": [
        BART,
        {"scale_embedding": True, "tie_word_embeddings": False, "activation_function": "relu"},
    ],
    "mbart": [BART],
    "marian": [BART, {"share_encoder_decoder_embeddings": False}],
    "pegasus": [BART],
    "m2m_100": [BART],
    "trocr": [BART, {"layernorm_embedding": False}],
    "whisper": [
        {
            **STACKS,
            **TOKENS,
            "decoder_start_token_id": 1,
            "num_mel_bins": 8,
            "max_source_positions": 10,
        },
        {"use_weighted_layer_sum": True, "tie_word_embeddings": False, "scale_embedding": True},
    ],
    "wav2vec2": [
        WAV2VEC2,
        {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True},
        {"use_weighted_layer_sum": True, "feat_extract_activation": "relu"},
    ],
    "dinov2": [VISION, {"use_swiglu_ffn": True, "qkv_bias": False}],
    "dinov2_with_registers": [VISION],
    "clip": [TOWERS],
    "clip_text_model": [TEXT],
    "clip_vision_model": [VISION],
    "siglip": [TOWERS],
    "siglip_text_model": [TEXT],
    "siglip_vision_model": [VISION, {"vision_use_head": False}],
    "detr": [
        {**STACKS, "num_queries": 5, "backbone_config": RESNET},
        {"position_embedding_type": "learned", "backbone_config": {**RESNET, "hidden_act": "silu"}},
    ],
    "convnext": [CONVNEXT, {"layer_scale_init_value": 0.0, "hidden_act": "relu"}],
    "convnextv2": [CONVNEXT],
    "mobilenet_v1": [{"depth_multiplier": 0.125}, {"hidden_act": "relu", "tf_padding": False}],
    "mobilenet_v2": [
        {"depth_multiplier": 0.25},
        {"first_layer_is_expansion": False, "output_stride": 16, "finegrained_output": False},
    ],
    "efficientnet": [EFFICIENTNET, {"pooling_type": "max", "hidden_act": "relu"}],
    "llava": [joined("llama", "clip_vision_model", vision_feature_layer=-2)],
    "paligemma": [joined("gemma", "siglip_vision_model", projection_dim=32, hidden_size=32)],
    "gemma3": [joined("gemma3_text", "siglip_vision_model", GEMMA, mm_tokens_per_image=16)],
    "idefics3": [joined("llama", "idefics3_vision", scale_factor=1, pad_token_id=0)],
    "smolvlm": [joined("llama", "smolvlm_vision", scale_factor=1, pad_token_id=0)],
    "mistral3": [joined("mistral", "pixtral", spatial_merge_size=1)],
    "vision-encoder-decoder": [
        {"encoder": {"model_type": "vit", **VISION}, "decoder": {"model_type": "trocr", **BART}},
        {
            "decoder": {
                "model_type": "bert",
                **TEXT,
                "is_decoder": True,
                "add_cross_attention": True,
            }
        },
    ],
    "vision-text-dual-encoder": [
        {
            "text_config": {"model_type": "bert", **TEXT},
            "vision_config": {"model_type": "vit", **VISION},
        }
    ],
}


def classes_of(model_type):
    """Every class that transformers has for the type."""
    config_class = transformers.CONFIG_MAPPING[model_type]
    name = config_class.__module__.replace("configuration_", "modeling_")
    module = __import__(name, fromlist=["*"])
    found = [getattr(module, name) for name in module.__all__ if "pretrained" not in name.lower()]
    return [each for each in found if getattr(each, "config_class", None) is config_class]


def inputs_for(model):
    generator = torch.Generator().manual_seed(1)
    config, name = model.config, type(model).__name__
    tokens = torch.randint(3, 49, (2, 20), generator=generator)
    tokens[:, -1] = 2
    if getattr(config, "image_token_id", None):
        tokens[:, 1:17] = config.image_token_id
    images = torch.randn(2, 3, 32, 32, generator=generator)
    possible = {
        "input_ids": tokens[None] if "MultipleChoice" in name else tokens,
        "pixel_values": images[:, None] if config.model_type in ("idefics3", "smolvlm") else images,
        "input_features": torch.randn(2, 8, 20, generator=generator),
        "input_values": torch.randn(2, 200, generator=generator),
        "decoder_input_ids": tokens,
    }
    if config.model_type == "mistral3":
        possible["image_sizes"] = torch.tensor([[32, 32]] * 2)
    if config.model_type == "modernbert":
        possible["attention_mask"] = torch.ones_like(possible["input_ids"])
    if name.endswith("ForCausalLM"):
        possible["encoder_hidden_states"] = torch.randn(2, 5, 32, generator=generator)
        possible["encoder_outputs"] = (possible["encoder_hidden_states"],)
    wanted = inspect.signature(model.forward).parameters
    return {key: value for key, value in possible.items() if key in wanted}


def tensors_in(output):
    if isinstance(output, dict):
        return [each for value in output.values() for each in tensors_in(value)]
    return [output] if torch.is_tensor(output) else []


@torch.no_grad()
def outputs_of(model):
    """All that the model returns, apart from its cache."""
    return tensors_in(model(**inputs_for(model)))
