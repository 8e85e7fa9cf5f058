/*
 * Llama (Touvron et al., 2023) and its relatives, under the names of transformers: RMSNorm, a gated
 * MLP or a mixture of them, and rotary, grouped-query attention.
 */
#include "model/arch/families.h"
#include "model/arch/transformer.h"

static const pfmt_block llama = {
    "layers.",
    {"input_layernorm",
     {"self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj"},
     "self_attn.o_proj"},
    {"post_attention_layernorm", {"mlp.gate_proj", "mlp.up_proj"}, "mlp.down_proj"},
    .is_rotary = true,
    .buffers = {"self_attn.rotary_emb.inv_freq"},
};

static void describe(pfmt_builder *builder, const pfmt_settings *settings, const pfmt_block *block,
                     const char *activation)
{
    pfmt_builder_find_prefix(builder, "embed_tokens.weight");
    const size_t table = pfmt_builder_take(builder, "embed_tokens", ".weight", 2);
    const size_t stream = pfmt_build_blocks(builder, pfmt_build_embedding(builder, table), block,
                                            (pfmt_stack){"", settings->heads, activation});
    pfmt_build_decoder_heads(builder, pfmt_build_block_norm(builder, stream, block, "norm"), table,
                             settings);
}

static void describe_llama(pfmt_builder *builder, const pfmt_settings *settings)
{
    describe(builder, settings, &llama, settings->activation);
}

static void describe_qwen3(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_block block = llama;
    block.head_norms[0] = "self_attn.q_norm";
    block.head_norms[1] = "self_attn.k_norm";
    block.router = "mlp.gate|";
    block.experts = "mlp.experts.";
    block.expert = (pfmt_branch){.inputs = {"gate_proj", "up_proj"}, "down_proj"};
    describe(builder, settings, &block, NULL);
}

static void describe_mixtral(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_block block = llama;
    block.router = "mlp.gate|block_sparse_moe.gate";
    block.experts = "block_sparse_moe.experts.";
    block.expert = (pfmt_branch){.inputs = {"w1", "w3"}, "w2"};
    describe(builder, settings, &block, NULL);
}

/* Gemma 2 added the norms after each branch, and Gemma 3 those of the heads. */
static void describe_gemma(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_block block = llama;
    block.norms_add_one = true;
    block.head_norms[0] = "self_attn.q_norm|";
    block.head_norms[1] = "self_attn.k_norm|";
    if (pfmt_builder_find_prefix(builder, "layers.0.pre_feedforward_layernorm.weight")) {
        block.attention.output_norm = "post_attention_layernorm";
        block.mlp.norm = "pre_feedforward_layernorm";
        block.mlp.output_norm = "post_feedforward_layernorm";
    }
    describe(builder, settings, &block, NULL);
}

static void describe_phi3(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_block block = llama;
    block.attention =
        (pfmt_branch){llama.attention.norm, {"self_attn.qkv_proj"}, llama.attention.output};
    block.mlp = (pfmt_branch){llama.mlp.norm, {"mlp.gate_up_proj"}, llama.mlp.output};
    block.may_fuse_gate = true;
    describe(builder, settings, &block, NULL);
}

#define CLASSES(names) "(" names ")(Model|ForCausalLM|" PFMT_TEXT_TASKS ")"

const pfmt_family pfmt_llama_family = {
    "llama",
    describe_llama,
    .model_types = "llama|mistral|qwen2",
    .classes = CLASSES("Llama|LLaMA|Mistral|Qwen2"),
    .lookalikes = "Gemma, Granite and others that norm or scale in another way",
};

const pfmt_family pfmt_qwen3_family = {
    "qwen3",
    describe_qwen3,
    .model_types = "qwen3|qwen3_moe",
    .classes = CLASSES("Qwen3|Qwen3Moe"),
};

const pfmt_family pfmt_mixtral_family = {
    "mixtral",
    describe_mixtral,
    .model_types = "mixtral",
    .classes = CLASSES("Mixtral"),
};

const pfmt_family pfmt_gemma_family = {
    "gemma",
    describe_gemma,
    .model_types = "gemma|gemma2|gemma3_text",
    .classes = CLASSES("Gemma|Gemma2|Gemma3|Gemma3Text"),
};

const pfmt_family pfmt_phi3_family = {
    "phi3",
    describe_phi3,
    .model_types = "phi3",
    .classes = CLASSES("Phi3"),
};
