/* Walks JSON configs. hub_configs.c and targets.c list the settings that name code or files. */
#include "review/audit/config.h"

#include "model/formats/base/word_list.h"
#include "model/formats/file_names.h"
#include "model/formats/syntax/config.h"
#include "review/audit/loaders.h"
#include "review/audit/named_files.h"
#include "review/audit/shards.h"
#include "review/audit/text.h"
#include "text/encoding.h"
#include "text/utf8.h"

/* Up to this size, any text is tried as a config. */
#define MAX_SMALL_SIZE (256 * PFMT_KIB)
#define MAX_NAMED_CONFIGS 64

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
    pfmt_examine_targets(subject, value);
    for (size_t index = 0; index < json_array_size(value); index++)
        PFMT_TRY(search(subject, json_array_get(value, index), depth + 1, is_template));
    pfmt_examine_keras_object(subject, value);
    json_object_foreach (value, key, member) {
        if (pfmt_hub_setting_runs_code(subject->name, value, key, depth))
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

static pfmt_status check_document(const pfmt_subject *subject, json_t *document)
{
    PFMT_TRY(pfmt_examine_settings(subject, document));
    return pfmt_examine_hub_paths(subject, document);
}

/* transformers follows no list of configs in a config that it found through such a list. */
static pfmt_status check_named_config(const pfmt_subject *subject)
{
    json_t *document;
    PFMT_TRY(pfmt_config_parse(&document, subject->input, subject->error));
    const pfmt_status status = check_document(subject, document);
    json_decref(document);
    return status;
}

/* transformers picks one of the files by its own version. It also takes an object's keys. */
static pfmt_status check_named_configs(const pfmt_subject *subject, json_t *names)
{
    const char *name;
    json_t *member;
    if (json_array_size(names) + json_object_size(names) > MAX_NAMED_CONFIGS)
        return pfmt_fail(subject->error, PFMT_ERR_LIMIT, "it names more than %d other configs",
                         MAX_NAMED_CONFIGS);
    for (size_t index = 0; index < json_array_size(names); index++)
        if ((name = json_string_value(json_array_get(names, index))))
            PFMT_TRY(pfmt_examine_named_file(subject, name, check_named_config));
    json_object_foreach (names, name, member)
        PFMT_TRY(pfmt_examine_named_file(subject, name, check_named_config));
    return PFMT_OK;
}

static pfmt_status check_config(const pfmt_subject *subject, json_t *document, bool is_named)
{
    json_t *weight_map = json_object_get(document, "weight_map");
    PFMT_TRY(check_document(subject, document));
    if (is_named) {
        PFMT_TRY(check_named_configs(subject, json_object_get(document, "configuration_files")));
        PFMT_TRY(check_named_configs(subject, json_object_get(document, "fast_tokenizer_files")));
        PFMT_TRY(pfmt_examine_keras_preset(subject, document, check_named_config));
    }
    return weight_map ? pfmt_examine_index(subject, weight_map) : PFMT_OK;
}

/* Loaders look for no settings in a vocabulary, the Trainer's log, or a list such as a data set. */
static pfmt_status may_hold_settings(bool *may_hold, const pfmt_subject *subject)
{
    char first;
    *may_hold = subject->input->size <= MAX_SMALL_SIZE;
    if (*may_hold || !PFMT_NAME_IS(subject->name, "*.json") ||
        PFMT_NAME_IS(subject->name, "tokenizer.json", "*vocab*.json", "tekken.json", "encoder.json",
                     "trainer_state.json"))
        return PFMT_OK;
    PFMT_TRY(pfmt_input_read(subject->input, (pfmt_extent){0, 1}, &first, subject->error));
    *may_hold = first != '[';
    return PFMT_OK;
}

/* Most text is no JSON. But Python's json reads UTF-16 without a byte-order mark, so that fails. */
static pfmt_status ignore_other_text(const pfmt_subject *subject)
{
    uint8_t start[2];
    pfmt_text_summary text = {0};
    PFMT_TRY(pfmt_input_read_padded(subject->input, (pfmt_extent){0, 2}, start, subject->error));
    if (subject->input->size > 2 && !(start[0] && start[1]))
        PFMT_TRY(pfmt_text_detect(&text, subject->input, &subject->audit->job, subject->error));
    return text.first == '{' || text.first == '[' ? PFMT_ERR_MALFORMED : PFMT_OK;
}

/* Only a file that is named like a config has to be. */
static pfmt_status judge_unparsed(const pfmt_subject *subject, pfmt_status status, bool is_named)
{
    if (status == PFMT_ERR_LIMIT && !is_named && subject->input->size > MAX_SMALL_SIZE) {
        pfmt_error_set(subject->error, status, "read it before you give it to a loader as a config",
                       "it is past the limits for JSON, so no settings were looked for in it");
        pfmt_subject_add_error(subject, PFMT_RULE_WEIGHTS_UNSEEN, subject->error);
        return PFMT_OK;
    }
    if (status != PFMT_ERR_MALFORMED)
        return status;
    return !is_named                             ? ignore_other_text(subject)
           : subject->audit->options.only_models ? ignore_bad_syntax(subject)
                                                 : status;
}

pfmt_status pfmt_examine_json(const pfmt_subject *subject)
{
    const bool only_models = subject->audit->options.only_models;
    const bool is_named = pfmt_is_config_name(subject->name);
    bool is_wanted = is_named;
    json_t *document;
    if (!is_named && !only_models)
        PFMT_TRY(may_hold_settings(&is_wanted, subject));
    if (!is_wanted)
        return PFMT_OK;
    pfmt_status status = pfmt_config_parse(&document, subject->input, subject->error);
    if (status != PFMT_OK)
        return judge_unparsed(subject, status, is_named);
    const size_t earlier = subject->audit->report.finding_count;
    const bool is_index = json_object_get(document, "weight_map") != NULL;
    status = check_config(subject, document, is_named);
    const bool is_config =
        is_index || subject->audit->report.finding_count > earlier || (is_named && !only_models);
    pfmt_subject_identify(subject,
                          is_index    ? "index"
                          : is_config ? "config"
                                      : "text",
                          is_config ? PFMT_IS_CONFIG : PFMT_IS_OTHER);
    json_decref(document);
    return status;
}
