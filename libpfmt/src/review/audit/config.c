#include "review/audit/config.h"

#include "model/formats/config.h"
#include "model/formats/file_names.h"
#include "model/formats/word_list.h"
#include "review/audit/components.h"
#include "review/audit/pickles.h"
#include "review/audit/shards.h"
#include "review/audit/templates.h"

#include <stdio.h>

/*
 * The size limit for JSON that is not named like a config. Such a file is usually a vocabulary,
 * which is large and has no settings.
 */
#define MAX_UNNAMED_SIZE (256 * PFMT_KIB)

#define OWN_MODULES "sentence_transformers."

static bool is_nonempty(const json_t *value)
{
    return json_object_size(value) > 0 || json_array_size(value) > 0;
}

static bool starts_with(const char *text, const char *start)
{
    return pfmt_bytes_start_with(pfmt_bytes_of(text), start);
}

/* A name without a dot, such as "gelu", is looked up in a table and not imported. */
static bool imports_from_elsewhere(const json_t *name, const char *package)
{
    const char *text = json_string_value(name);
    return text && strchr(text, '.') && !starts_with(text, package);
}

static bool runs_sentence_transformers_code(const char *file, const char *key, json_t *value)
{
    const char *name;
    json_t *member;
    if (strcmp(key, "activation_function") == 0 || strcmp(key, "activation_fn") == 0 ||
        strcmp(key, "sbert_ce_default_activation_function") == 0)
        return imports_from_elsewhere(value, "torch.nn.");
    if (pfmt_ends_with(file, "modules.json") && strcmp(key, "type") == 0)
        return json_is_string(value) && !starts_with(json_string_value(value), OWN_MODULES);
    if (pfmt_ends_with(file, "wordembedding_config.json") && strcmp(key, "tokenizer_class") == 0)
        return imports_from_elsewhere(value, OWN_MODULES);
    /* A router lists the classes of its modules. */
    json_object_foreach (strcmp(key, "types") == 0 ? value : NULL, name, member)
        if (imports_from_elsewhere(member, OWN_MODULES))
            return true;
    return false;
}

/* `depth` is the nesting depth of the object that contains `key`. */
static bool runs_code(const pfmt_subject *subject, const char *key, json_t *value, unsigned depth)
{
    const char *text = json_is_string(value) ? json_string_value(value) : "";
    const char *library = json_string_value(json_array_get(value, 0));
    if (strcmp(key, "auto_map") == 0 || strcmp(key, "custom_pipelines") == 0)
        return is_nonempty(value);
    if (strcmp(key, "trust_remote_code") == 0)
        return json_is_true(value);
    if (strstr(key, "attn_implementation")) /* a value with a slash names a repository of kernels */
        return strchr(text, '/') != NULL;
    if (strcmp(key, "class_name") == 0) /* Keras keeps bytecode, a pickle or a path in these */
        return pfmt_word_list_has("Lambda __lambda__ TorchModuleWrapper TFSMLayer ", text);
    /* If "_class_name" is a list, its first item names a code file, whatever that name is. */
    if (pfmt_ends_with(subject->name, "model_index.json"))
        return depth == 0 && library && json_is_string(json_array_get(value, 1)) &&
               (strcmp(key, "_class_name") == 0 || !pfmt_is_diffusers_library(library));
    return runs_sentence_transformers_code(subject->name, key, value);
}

static const char *string_in(const json_t *object, const char *key)
{
    const json_t *member = json_object_get(object, key);
    return json_is_string(member) ? json_string_value(member) : "";
}

/* Keras imports an object's "module", and its own helpers can download, load and unlock. */
static void check_keras_object(const pfmt_subject *subject, const json_t *object)
{
    const char *module = string_in(object, "module"), *class = string_in(object, "class_name");
    const char *name = strcmp(class, "function") == 0 ? string_in(object, "config") : class;
    const json_t *config = json_object_get(object, "config");
    char path[1024];
    if (!*class || !config)
        return;
    snprintf(path, sizeof path, "%s.%s", module, name);
    if (!pfmt_word_list_has("keras keras.* keras_hub.* keras_nlp.* keras_cv.* tf_keras.* "
                            "tensorflow.keras.* builtins ",
                            module)
            ? *module != '\0'
            : pfmt_word_list_has("*.get_file *.load* *.save* *.enable_* *.deserialize* "
                                 "*.from_preset *.utils.[a-z]* ",
                                 path) &&
                  !pfmt_word_list_has("*.utils.*.[A-Z]* ", path))
        pfmt_examine_named_import(subject, path, false);
    if (pfmt_word_list_has("TFOpLambda *MethodOp ", class) &&
        pfmt_word_list_has("io.* raw_ops.* *py_func* *numpy_function *load* print ",
                           string_in(config, "function")))
        pfmt_subject_add_finding(subject, PFMT_RULE_DANGEROUS_OPERATOR, PFMT_ANYWHERE,
                                 "a layer calls tf.%.200s, which can run code or reach files",
                                 string_in(config, "function"));
    if (*string_in(config, "vocabulary"))
        pfmt_subject_add_finding(subject, PFMT_RULE_OUTSIDE_PATH, PFMT_ANYWHERE,
                                 "a layer would read its vocabulary from \"%.200s\"",
                                 string_in(config, "vocabulary"));
}

static void report_setting(const pfmt_subject *subject, const char *key, const json_t *value)
{
    char *text = pfmt_json_format(value, JSON_ENCODE_ANY);
    pfmt_subject_add_finding(subject, PFMT_RULE_REMOTE_CODE, PFMT_ANYWHERE,
                             "\"%.100s\" asks a loader to run other code than its own: %.300s", key,
                             text ? text : "");
    free(text);
}

/*
 * A chat template is a string, or several in a list or an object. The recursion is safe because
 * the parser limits the nesting depth.
 */
static pfmt_status search(const pfmt_subject *subject, json_t *value, unsigned depth,
                          bool is_template)
{
    const char *key;
    json_t *member;
    if (is_template && json_is_string(value))
        return pfmt_examine_template(
            subject,
            (pfmt_bytes){(const uint8_t *)json_string_value(value), json_string_length(value)});
    for (size_t index = 0; index < json_array_size(value); index++)
        PFMT_TRY(search(subject, json_array_get(value, index), depth + 1, is_template));
    if (json_is_object(value))
        check_keras_object(subject, value);
    json_object_foreach (value, key, member) {
        if (strcmp(key, "_target_") == 0 && json_is_string(member))
            pfmt_examine_named_import(subject, json_string_value(member),
                                      subject->audit->options.only_models);
        if (runs_code(subject, key, member, depth))
            report_setting(subject, key, member);
        else
            PFMT_TRY(search(subject, member, depth + 1,
                            is_template || strcmp(key, "chat_template") == 0));
    }
    return PFMT_OK;
}

pfmt_status pfmt_examine_settings(const pfmt_subject *subject, json_t *config)
{
    return pfmt_subject_report_failure(subject, search(subject, config, 0, false));
}

/*
 * Unrelated programs keep comments in a config.json, and no loader reads that. A file that is not
 * UTF-8 still fails, because Python may read it in the encoding of its locale.
 */
static pfmt_status ignore_bad_syntax(const pfmt_subject *subject)
{
    uint8_t *text;
    const size_t size = subject->input->size;
    PFMT_TRY(pfmt_input_load(&text, subject->input, (pfmt_extent){0, size}, subject->error));
    const bool is_utf8 = pfmt_is_text((pfmt_bytes){text, size});
    free(text);
    return is_utf8 ? PFMT_OK : PFMT_ERR_MALFORMED;
}

pfmt_status pfmt_examine_json(const pfmt_subject *subject)
{
    const bool only_models = subject->audit->options.only_models;
    const bool is_named = pfmt_is_config_name(subject->name);
    json_t *document;
    if (!is_named && (only_models || subject->input->size > MAX_UNNAMED_SIZE))
        return PFMT_OK;
    pfmt_status status = pfmt_config_parse(&document, subject->input, subject->error);
    if (status == PFMT_ERR_MALFORMED)
        return !is_named ? PFMT_OK : only_models ? ignore_bad_syntax(subject) : status;
    PFMT_TRY(status);
    const size_t earlier = subject->audit->report.finding_count;
    json_t *weight_map = json_object_get(document, "weight_map");
    const json_t *weights = json_object_get(document, "transformers_weights");
    status = pfmt_examine_settings(subject, document);
    if (status == PFMT_OK && weight_map)
        status = pfmt_examine_index(subject, weight_map);
    else if (status == PFMT_OK && json_is_string(weights))
        status = pfmt_subject_report_failure(
            subject, pfmt_examine_file_exists(subject, json_string_value(weights)));
    const bool is_config =
        weight_map || subject->audit->report.finding_count > earlier || (is_named && !only_models);
    pfmt_subject_identify(subject,
                          weight_map  ? "index"
                          : is_config ? "config"
                                      : "text",
                          is_config ? PFMT_IS_CONFIG : PFMT_IS_OTHER);
    json_decref(document);
    return status;
}
