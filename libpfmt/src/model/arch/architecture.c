#include "model/arch/architecture.h"

#include "model/arch/families.h"

#include <pfmt/harden.h>

static const struct {
    const char *size;
    uint64_t heads;
} timm_heads[] = {{"_tiny_", 3},  {"_small_", 6}, {"_medium_", 8}, {"_base_", 12}, {"_large_", 16},
                  {"_huge_", 16}, {"vit_b_", 12}, {"vit_l_", 16},  {"vit_h_", 16}};

/* Matches the keys of timm's "model_args" that the shapes reveal, or that do not affect KCR. */
#define HARMLESS_ARGUMENTS                                                                \
    "num_classes|in_chans|img_size|patch_size|embed_dim|depth|layers|mlp_ratio|qkv_bias|" \
    "num_heads|global_pool|dynamic_img_size|(attn_|proj_|pos_)?drop_(path_)?rate|depths|dims"

/* These options of transformers must be off. `effect` gives the reason in the error message. */
typedef struct {
    const char *option;
    const char *effect;
} refused_option;

static const refused_option unsupported_options[] = {
    {"auto_map", "runs code of its own"},
    {"quantization_config", "is quantized already"},
    {"pruned_heads", "has lost some attention heads"},
    {0},
};

static const refused_option showing_options[] = {
    {"output_hidden_states", "returns inner features, whose order --move-hidden changes"},
    {"output_attentions", "returns its attention heads, whose order --move-hidden changes"},
    {0},
};

bool pfmt_config_names_architecture(const json_t *config)
{
    return pfmt_json_text(config, "architecture") || pfmt_json_text(config, "model_type") ||
           json_array_size(json_object_get(config, "architectures")) > 0;
}

const char *pfmt_architecture_name(size_t index)
{
    for (const pfmt_family *const *family = pfmt_families; *family; family++)
        if ((*family)->lookalikes && index-- == 0)
            return (*family)->name;
    return NULL;
}

static pfmt_status fail_unknown(const char *kind, const char *name, pfmt_error *error)
{
    return pfmt_fail(error, PFMT_ERR_USAGE, "the %s \"%.200s\" is not known to KCR", kind,
                     name ? name : "");
}

static pfmt_status find_named(const pfmt_family **found, pfmt_settings *settings, const char *name,
                              pfmt_error *error)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(timm_heads); index++)
        if (pfmt_matches(name, pfmt_vit_family.timm_names) && strstr(name, timm_heads[index].size))
            settings->heads = timm_heads[index].heads;
    for (size_t index = 0; (*found = pfmt_families[index]); index++)
        if (strcmp(name, (*found)->name) == 0 || pfmt_matches(name, (*found)->timm_names))
            return PFMT_OK;
    return fail_unknown("architecture", name, error);
}

static pfmt_status merge_head_count(pfmt_settings *settings, uint64_t heads, pfmt_error *error)
{
    if (heads && settings->heads && heads != settings->heads)
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "it is said to have both %zu and %zu attention heads", settings->heads,
                         heads);
    settings->heads = heads ? heads : settings->heads;
    return PFMT_OK;
}

static pfmt_status read_heads(pfmt_settings *settings, const json_t *value, pfmt_error *error)
{
    if (value && json_integer_value(value) <= 0)
        return pfmt_fail(error, PFMT_ERR_USAGE, "its number of attention heads is not a count");
    return merge_head_count(settings, (uint64_t)json_integer_value(value), error);
}

static pfmt_status read_timm(const pfmt_family **found, pfmt_settings *settings,
                             const json_t *config, pfmt_error *error)
{
    json_t *arguments = json_object_get(config, "model_args");
    PFMT_TRY(find_named(found, settings, pfmt_json_text(config, "architecture"), error));
    for (void *member = json_object_iter(arguments); member;
         member = json_object_iter_next(arguments, member))
        if (!pfmt_matches(json_object_iter_key(member), HARMLESS_ARGUMENTS))
            return fail_unknown("option", json_object_iter_key(member), error);
    settings->pooling = pfmt_json_text(arguments, "global_pool");
    if (json_object_get(arguments, "num_heads"))
        settings->heads = 0;
    return read_heads(settings, json_object_get(arguments, "num_heads"), error);
}

static pfmt_status read_transformers(const pfmt_family **found, pfmt_settings *settings,
                                     const json_t *config, pfmt_error *error)
{
    const char *type = pfmt_json_text(config, "model_type");
    for (size_t index = 0; (*found = pfmt_families[index]); index++)
        if (pfmt_matches(type, (*found)->model_types))
            break;
    if (!*found)
        return fail_unknown("model type", type, error);

    const json_t *classes = json_object_get(config, "architectures");
    for (size_t index = 0; index < json_array_size(classes); index++)
        if (!pfmt_matches(json_string_value(json_array_get(classes, index)), (*found)->classes))
            return fail_unknown("class", json_string_value(json_array_get(classes, index)), error);
    settings->outputs_features = json_array_size(classes) == 0;

    /* Each model type has its own keys for the activation and the heads, and ignores the rest. */
    const bool is_gpt2 = strcmp(type, "gpt2") == 0, is_distilbert = strcmp(type, "distilbert") == 0;
    const json_t *activation = json_object_get(config, is_gpt2         ? "activation_function"
                                                       : is_distilbert ? "activation"
                                                                       : "hidden_act");
    settings->activation = !activation                  ? NULL
                           : json_is_string(activation) ? json_string_value(activation)
                                                        : "";
    PFMT_TRY(read_heads(settings, json_object_get(config, "num_attention_heads"), error));
    if (is_gpt2 || is_distilbert)
        PFMT_TRY(
            read_heads(settings, json_object_get(config, is_gpt2 ? "n_head" : "n_heads"), error));
    return PFMT_OK;
}

static bool is_on(const json_t *value)
{
    return value && !json_is_null(value) && !json_is_false(value) &&
           !(json_is_object(value) && json_object_size(value) == 0);
}

static pfmt_status require_off(const json_t *config, const refused_option *refused,
                               pfmt_error *error)
{
    for (; refused->option; refused++)
        if (is_on(json_object_get(config, refused->option)))
            return pfmt_fail(error, PFMT_ERR_USAGE, "by \"%s\", the model %s", refused->option,
                             refused->effect);
    return PFMT_OK;
}

static pfmt_status read_config(const pfmt_family **found, pfmt_settings *settings,
                               const json_t *config, pfmt_error *error)
{
    PFMT_TRY(require_off(config, unsupported_options, error));
    PFMT_TRY(pfmt_json_text(config, "architecture")
                 ? read_timm(found, settings, config, error)
                 : read_transformers(found, settings, config, error));
    const json_t *classes = json_object_get(config, "architectures");
    for (size_t index = 0; index < json_array_size(classes); index++) {
        const char *name = json_string_value(json_array_get(classes, index));
        const bool has_head = pfmt_matches(name, ".*(For[A-Z]|LMHead).*");
        settings->has_head |= has_head;
        settings->outputs_features |= !has_head;
    }
    settings->config = config;
    return PFMT_OK;
}

pfmt_status pfmt_architecture_choose(pfmt_architecture *architecture, const char *name,
                                     uint64_t heads, const json_t *config, pfmt_error *error)
{
    const pfmt_family *named = NULL, *configured = NULL;
    pfmt_settings given = {0}, settings = {0};
    if (name)
        PFMT_TRY(find_named(&named, &given, name, error));
    if (pfmt_config_names_architecture(config))
        PFMT_TRY(pfmt_error_within(error, read_config(&configured, &settings, config, error),
                                   "config.json"));
    const pfmt_family *chosen = configured ? configured : named;
    if (!chosen)
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "KCR needs the architecture, which the names of tensors do not prove");
    if (!configured && !chosen->lookalikes)
        return pfmt_fail(error, PFMT_ERR_USAGE, "KCR needs the config.json of a %s", chosen->name);
    if (named && named != chosen)
        return pfmt_fail(error, PFMT_ERR_USAGE, "config.json describes a %s, not a %s",
                         chosen->name, named->name);
    PFMT_TRY(merge_head_count(&settings, heads ? heads : given.heads, error));
    *architecture = (pfmt_architecture){chosen->name, chosen->describe, settings};
    return PFMT_OK;
}

pfmt_status pfmt_architecture_move_hidden(pfmt_architecture *architecture, pfmt_error *error)
{
    architecture->settings.moves_hidden = true;
    return pfmt_error_within(
        error, require_off(architecture->settings.config, showing_options, error), "config.json");
}

pfmt_status pfmt_architecture_build(const pfmt_architecture *architecture, pfmt_graph *graph,
                                    const size_t *owners, pfmt_error *error)
{
    const pfmt_status status =
        pfmt_builder_run(graph, owners, architecture->describe, &architecture->settings, error);
    if (status == PFMT_ERR_USAGE)
        pfmt_error_add_context(error, "this is not a %s", architecture->name);
    return status;
}

const char *pfmt_architecture_suggest(const char **lookalikes, const pfmt_tensor *tensors,
                                      const size_t *owners, size_t count)
{
    for (const pfmt_family *const *family = pfmt_families; *family; family++) {
        pfmt_graph graph;
        if (!(*family)->lookalikes)
            continue;
        pfmt_status status = pfmt_graph_init(&graph, tensors, count, NULL);
        if (status == PFMT_OK)
            status =
                pfmt_builder_run(&graph, owners, (*family)->describe, &(pfmt_settings){0}, NULL);
        pfmt_graph_release(&graph);
        *lookalikes = (*family)->lookalikes;
        if (status == PFMT_OK)
            return (*family)->name;
    }
    return NULL;
}
