/*
 * Where a config can name code, another file or a pickle, in transformers 5.27, diffusers 0.44,
 * peft 0.22, sentence-transformers 6.3, timm 1.0 and vLLM 0.36. These are remote code, at any
 * depth:
 * - "auto_map", "custom_pipelines", "custom_generate" and "trust_remote_code";
 * - a repository of kernels in "attn_implementation", "experts_implementation" and their variants;
 * - the file custom_generate/generate.py, which no config needs to name: see config.c;
 * - an adapter's "auto_mapping" and "megatron_core", unless they name the libraries' own modules;
 * - a pipeline's component or "type_hint" from another library, or from a .py file in its folder;
 * - a module, a tokenizer or an activation from outside sentence-transformers and PyTorch;
 * - RAG's legacy index at an "index_path", which is unpickled, and a checkpoint in timm's
 *   "model_args".
 * These name files, which must lie in the model's folder:
 * - "configuration_files" and "fast_tokenizer_files": read as configs, see config.c;
 * - "transformers_weights" and an index's "weight_map": they must exist, and have their own audits;
 * - the folders of modules.json, of a router's "types" and of a pipeline's components;
 * - a tokenizer's "vocab_file" and the like, also in special_tokens_map.json. Older versions saved
 *   the path at which they had found the file, so a path to a tokenizer's file passes.
 * These are not read:
 * - "base_model_name_or_path" and the repositories of a modular pipeline, which are other models;
 * - "architectures", "tokenizer_class" and the like, which are looked up only within the library;
 * - vLLM's "io_processor_plugin", which only chooses among installed plugins;
 * - tokenizer.json and vocabularies, in which the tokenizers library finds no name of code or file.
 */
#include "review/audit/loaders.h"

#include "model/formats/base/word_list.h"
#include "model/formats/file_names.h"
#include "model/formats/syntax/config.h"
#include "review/audit/named_files.h"

#include <stdio.h>

#define OWN_MODULES "sentence_transformers."

#define BASE_MODEL_MODULES                                                                   \
    "__main__ diffusers diffusers.models.* diffusers.pipelines.* lerobot.policies.* peft.* " \
    "sentence_transformers.* timm.models.* torch.nn.* torchvision.models.* transformers "    \
    "transformers.models.* "

#define TOKENIZER_PATH_KEYS "*_file *_spm vocab merges init_inputs "

static bool is_nonempty(const json_t *value)
{
    return json_object_size(value) > 0 || json_array_size(value) > 0;
}

/* As Python judges it. */
static bool is_true(const json_t *value)
{
    return json_is_true(value) || json_number_value(value) != 0 || *pfmt_text_of(value) ||
           is_nonempty(value);
}

/* A name without a dot, such as "gelu", is looked up in a table and not imported. */
static bool imports_from_elsewhere(const json_t *name, const char *package)
{
    return strchr(pfmt_text_of(name), '.') && !pfmt_after(pfmt_text_of(name), package);
}

/* A name with a slash is a repository. An object has a name for each part of the model. */
static bool names_kernels(json_t *value)
{
    const char *part;
    json_t *member;
    json_object_foreach (value, part, member)
        if (names_kernels(member))
            return true;
    return strchr(pfmt_text_of(value), '/') != NULL;
}

static bool runs_transformers_code(const json_t *object, const char *key, json_t *value)
{
    if (strcmp(key, "auto_map") == 0 || strcmp(key, "custom_pipelines") == 0)
        return is_nonempty(value);
    if (strcmp(key, "trust_remote_code") == 0 || strcmp(key, "custom_generate") == 0)
        return is_true(value);
    if (strstr(key, "attn_implementation") || strstr(key, "experts_implementation"))
        return names_kernels(value);
    if (strcmp(key, "index_path") == 0)
        return *pfmt_text_of(value) && strcmp(pfmt_text_in(object, "index_name"), "legacy") == 0;
    return strcmp(key, "model_args") == 0 && json_object_get(object, "architecture") &&
           (is_true(json_object_get(value, "checkpoint_path")) ||
            is_true(json_object_get(value, "pretrained_cfg_overlay")));
}

static bool runs_peft_code(const char *key, const json_t *value)
{
    const char *library = pfmt_text_in(value, "parent_library");
    if (strcmp(key, "auto_mapping") == 0) /* importing a package's __main__ runs its program */
        return *library &&
               (!pfmt_word_list_has(BASE_MODEL_MODULES, library) || strstr(library, ".__main__"));
    return strcmp(key, "megatron_core") == 0 && *pfmt_text_of(value) &&
           !pfmt_word_list_has("megatron megatron.core ", pfmt_text_of(value));
}

static bool runs_sentence_transformers_code(const char *file, const char *key, json_t *value)
{
    const char *name;
    json_t *member;
    if (strcmp(key, "activation_function") == 0 || strcmp(key, "activation_fn") == 0 ||
        strcmp(key, "sbert_ce_default_activation_function") == 0)
        return imports_from_elsewhere(value, "torch.nn.");
    /* It takes PyLate's Dense for its own. */
    if (strcmp(key, "type") == 0 && PFMT_NAME_IS(file, "*modules.json"))
        return json_is_string(value) && !pfmt_after(pfmt_text_of(value), OWN_MODULES) &&
               strcmp(pfmt_text_of(value), "pylate.models.Dense.Dense") != 0;
    if (strcmp(key, "tokenizer_class") == 0 && PFMT_NAME_IS(file, "wordembedding_config.json"))
        return imports_from_elsewhere(value, OWN_MODULES);
    /* A router lists the classes of its modules. */
    json_object_foreach (strcmp(key, "types") == 0 ? value : NULL, name, member)
        if (imports_from_elsewhere(member, OWN_MODULES))
            return true;
    return false;
}

/* The library of a component, which is a list of a library and a class; or NULL. */
static const char *library_of(const json_t *value)
{
    return json_is_string(json_array_get(value, 1)) ? json_string_value(json_array_get(value, 0))
                                                    : NULL;
}

bool pfmt_hub_setting_runs_code(const char *name, const json_t *object, const char *key,
                                unsigned depth)
{
    json_t *value = json_object_get(object, key);
    const char *library = library_of(value);
    /* Logs and results, such as those of lm-eval, record how they loaded a data set. */
    if (strcmp(key, "trust_remote_code") == 0 && PFMT_NAME_IS(name, "*.json") &&
        !pfmt_is_config_name(name))
        return false;
    if (runs_transformers_code(object, key, value) || runs_peft_code(key, value))
        return true;
    /* If "_class_name" is a list, its first item names a code file, whatever that name is. */
    if (library && PFMT_NAME_IS(name, "*model_index.json"))
        return (depth == 0 || strcmp(key, "type_hint") == 0) &&
               (strcmp(key, "_class_name") == 0 || !pfmt_is_diffusers_library(library));
    return runs_sentence_transformers_code(name, key, value);
}

static void check_tokenizer_path(const pfmt_subject *subject, const char *key, const json_t *value)
{
    const char *path = pfmt_text_of(value);
    /* The cache of older versions named each file by its digest. */
    const bool is_cached = strspn(pfmt_base_name(path), "0123456789abcdef") >= 40;
    if (*path && !is_cached &&
        !PFMT_NAME_IS(path, "*vocab*", "*merges*", "*.model", "*.spm", "*.codes", "*.bpe",
                      "dict.*txt", "*tokenizer*.json", "*tokens*.json", "normalizer.json",
                      "emoji.json", "*.tiktoken"))
        pfmt_examine_path(subject, key, path);
}

static void check_tokenizer_paths(const pfmt_subject *subject, json_t *config)
{
    const char *key;
    json_t *value;
    json_object_foreach (config, key, value) {
        if (!pfmt_word_list_has(TOKENIZER_PATH_KEYS, key))
            continue;
        check_tokenizer_path(subject, key, value);
        for (size_t index = 0; strcmp(key, "init_inputs") == 0 && index < json_array_size(value);
             index++)
            check_tokenizer_path(subject, key, json_array_get(value, index));
    }
}

/* diffusers prefers a file in the component's folder to the library of that name. */
static pfmt_status check_components(const pfmt_subject *subject, json_t *index)
{
    const char *folder;
    json_t *component;
    json_object_foreach (index, folder, component) {
        char path[2 * PFMT_MAX_PATH_SIZE];
        bool exists;
        if (!library_of(component) || !pfmt_examine_path(subject, "a component", folder) ||
            !pfmt_is_diffusers_library(library_of(component)))
            continue;
        snprintf(path, sizeof path, "%s/%s.py", folder, library_of(component));
        PFMT_TRY(pfmt_find_named_file(&exists, subject, path));
        if (exists)
            pfmt_subject_add_finding(subject, PFMT_RULE_REMOTE_CODE, PFMT_ANYWHERE,
                                     "a loader runs \"%.200s\" in place of that library", path);
    }
    return PFMT_OK;
}

pfmt_status pfmt_examine_hub_paths(const pfmt_subject *subject, json_t *config)
{
    const char *name = subject->name, *folder;
    const json_t *weights = json_object_get(config, "transformers_weights");
    json_t *member;
    if (PFMT_NAME_IS(name, "*model_index.json"))
        return check_components(subject, config);
    if (PFMT_NAME_IS(name, "tokenizer_config.json", "special_tokens_map.json"))
        check_tokenizer_paths(subject, config);
    for (size_t index = 0; PFMT_NAME_IS(name, "modules.json") && index < json_array_size(config);
         index++) {
        member = json_array_get(config, index);
        if (json_object_get(member, "type"))
            pfmt_examine_path(subject, "path", pfmt_text_in(member, "path"));
    }
    json_object_foreach (json_object_get(config, "types"), folder, member)
        if (pfmt_after(pfmt_text_of(member), OWN_MODULES))
            pfmt_examine_path(subject, "types", folder);
    return json_is_string(weights)
               ? pfmt_subject_report_failure(
                     subject, pfmt_examine_file_exists(subject, pfmt_text_of(weights)))
               : PFMT_OK;
}
