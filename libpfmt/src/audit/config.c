/* The settings with which a config makes a loader run code. */
#include "audit/checks.h"

#include "checkpoint/config.h"

/* A file with another name is most often a vocabulary, which is large and sets nothing. */
#define MAX_UNNAMED_SIZE (256 * PFMT_KIB)

/* What loaders read as settings, by name. */
static const char *const config_names[] = {"config.json",  "*_config.json",    "config_*.json",
                                           "modules.json", "model_index.json", NULL};
static const char *const index_names[] = {"*.index.json", "*.index.*.json", NULL};

static const char *const diffusers_libraries[] = {
    "diffusers", "transformers", "onnxruntime*", "stable_diffusion*", "deepfloyd_if", "kandinsky*",
    NULL};

bool pfmt_is_index_name(const char *name)
{
    return pfmt_name_fits(name, index_names);
}

bool pfmt_is_config_name(const char *path)
{
    return pfmt_name_fits(path, config_names) || pfmt_is_index_name(path);
}

static bool is_filled(const json_t *value)
{
    return json_object_size(value) > 0 || json_array_size(value) > 0;
}

static bool is_foreign(const json_t *name, const char *package)
{
    return json_is_string(name) &&
           !pfmt_bytes_start_with(pfmt_bytes_of(json_string_value(name)), package);
}

/* `depth` is that of the object that has the member. */
static bool runs_code(const pfmt_subject *subject, const char *key, const json_t *value,
                      unsigned depth)
{
    const char *text = json_is_string(value) ? json_string_value(value) : "";
    const char *first = json_string_value(json_array_get(value, 0));
    if (strcmp(key, "auto_map") == 0 || strcmp(key, "custom_pipelines") == 0)
        return is_filled(value);
    if (strcmp(key, "trust_remote_code") == 0)
        return json_is_true(value);
    if (strstr(key, "attn_implementation")) /* as a repository of kernels */
        return strchr(text, '/') != NULL;
    if (strcmp(key, "class_name") == 0) /* Keras keeps a Lambda's bytecode in its config */
        return strcmp(text, "Lambda") == 0 || strcmp(text, "__lambda__") == 0;
    if (pfmt_ends_with(subject->name, "modules.json"))
        return strcmp(key, "type") == 0 && is_foreign(value, "sentence_transformers.");
    return pfmt_ends_with(subject->name, "model_index.json") && depth == 0 && first &&
           !pfmt_name_fits(first, diffusers_libraries);
}

/* jansson bounds the depth. */
static void search(const pfmt_subject *subject, json_t *value, unsigned depth)
{
    const char *key;
    json_t *member;
    for (size_t index = 0; index < json_array_size(value); index++)
        search(subject, json_array_get(value, index), depth + 1);
    json_object_foreach (value, key, member) {
        if (!runs_code(subject, key, member, depth)) {
            search(subject, member, depth + 1);
            continue;
        }
        char *text = pfmt_json_format(member, JSON_ENCODE_ANY);
        pfmt_subject_find(subject, PFMT_RULE_REMOTE_CODE, PFMT_ANYWHERE,
                          "\"%.100s\" asks a loader to run other code than its own: %.300s", key,
                          text ? text : "");
        free(text);
    }
}

/*
 * Other programs have a config.json too, with comments in it. But Python reads more than jansson
 * does, so the parser's failure stands if the text could spell one of the settings.
 */
static pfmt_status excuse_if_foreign(const pfmt_subject *subject)
{
    static const char *const signs[] = {
        "auto_map",   "custom_pipelines", "remote_code",           "attn_impl",
        "class_name", "weight_map",       "sentence_transformers", "\\u00"};
    uint8_t *text;
    const size_t size = subject->input->size;
    PFMT_TRY(pfmt_input_load(&text, subject->input, (pfmt_extent){0, size}, subject->error));
    bool has_sign = false;
    for (size_t index = 0; index < PFMT_COUNT_OF(signs); index++)
        has_sign |= memmem(text, size, signs[index], strlen(signs[index])) != NULL;
    free(text);
    return has_sign ? PFMT_ERR_MALFORMED : PFMT_OK;
}

pfmt_status pfmt_check_json(const pfmt_subject *subject)
{
    const bool only_models = subject->audit->options.only_models;
    const bool is_named = pfmt_is_config_name(subject->name);
    json_t *document;
    if (!is_named && (only_models || subject->input->size > MAX_UNNAMED_SIZE))
        return PFMT_OK;
    pfmt_status status = pfmt_config_parse(&document, subject->input, subject->error);
    if (status == PFMT_ERR_MALFORMED)
        return !is_named ? PFMT_OK : only_models ? excuse_if_foreign(subject) : status;
    PFMT_TRY(status);
    const size_t earlier = subject->audit->report.finding_count;
    json_t *weight_map = json_object_get(document, "weight_map");
    search(subject, document, 0);
    if (weight_map)
        status = pfmt_check_index(subject, weight_map);
    const bool counts =
        weight_map || subject->audit->report.finding_count > earlier || (is_named && !only_models);
    pfmt_subject_identify(subject,
                          weight_map ? "index"
                          : counts   ? "config"
                                     : "text",
                          counts ? PFMT_IS_CONFIG : PFMT_IS_OTHER);
    json_decref(document);
    return status;
}
