/*
 * Where YAML can name code or another file, in PyYAML 6 and HyperPyYAML 1.2 (SpeechBrain):
 * - the tags !!python/name:, module:, object:, object/new: and object/apply:, and the tags !new:,
 *   !name:, !module:, !apply: and !applyref:, which end in a name: judged as imports;
 * - !ref and !copy, which follow attributes as in <model.encoder>: only a dangerous path counts;
 * - !include:, which reads a file: it must be YAML in this folder, which is checked by itself;
 * - "target" and "cls", for NeMo and Stable Diffusion: only a dangerous name counts;
 * - "_target_" and its kin: see targets.c;
 * - "chat_template": checked as a template;
 * - the checkpoints that SpeechBrain's Pretrainer or NeMo fetches: not read, because they are
 *   other models.
 */
#include "review/audit/text.h"

#include "model/formats/base/name_pattern.h"
#include "model/formats/base/word_list.h"
#include "model/formats/syntax/yaml_nodes.h"
#include "review/audit/loaders.h"
#include "review/audit/named_files.h"

#include <stdio.h>

#define PYTHON_TAG "tag:yaml.org,2002:python/"
#define MAX_NAME_SIZE 1024

typedef struct {
    const pfmt_subject *subject;
    bool has_code;
} yaml_scan;

/* Tags such as python/tuple build plain values, and name nothing. */
static const char *name_in_tag(const char *tag)
{
    static const char *const kinds[] = {
        PYTHON_TAG, "!new:", "!name:", "!module:", "!apply:", "!applyref:"};
    for (size_t index = 0; index < PFMT_COUNT_OF(kinds); index++) {
        const char *rest = pfmt_after(tag, kinds[index]);
        if (rest)
            return index > 0 ? rest : strchr(rest, ':') ? strchr(rest, ':') + 1 : NULL;
    }
    return NULL;
}

/* A name without a dot is one of Python's built-in functions, or else a module. */
static void check_tagged_name(yaml_scan *self, const char *name)
{
    char builtin[64];
    const bool is_bare = !strchr(name, '.') && snprintf(builtin, sizeof builtin, "builtins.%s",
                                                        name) < (int)sizeof builtin;
    if (is_bare && pfmt_examine_target(self->subject, name, false))
        self->has_code = true;
    else
        self->has_code |= pfmt_examine_target(self->subject, is_bare ? builtin : name, true);
}

static void check_references(yaml_scan *self, const char *text)
{
    char path[MAX_NAME_SIZE];
    while ((text = strchr(text, '<'))) {
        const size_t length = strcspn(++text, "<>");
        const char *dot = memchr(text, '.', length);
        if (!dot)
            continue;
        /* The first word is a key of the document, which may be spelled like any module. */
        const size_t size = pfmt_min(length - (size_t)(dot - text), sizeof path - sizeof "ref");
        snprintf(path, sizeof path, "ref%.*s", (int)size, dot);
        self->has_code |= pfmt_examine_target(self->subject, path, false);
    }
}

static void check_include(const pfmt_subject *subject, const char *path)
{
    if (!subject->audit->options.only_models && pfmt_examine_path(subject, "!include", path) &&
        !PFMT_NAME_IS(path, "*.yaml", "*.yml"))
        pfmt_subject_add_finding(subject, PFMT_RULE_REMOTE_CODE, PFMT_ANYWHERE,
                                 "it includes \"%.200s\", which can name code and is not checked, "
                                 "because it is not named like YAML",
                                 path);
}

static void check_tag(yaml_scan *self, const char *tag, const json_t *node)
{
    if (name_in_tag(tag))
        check_tagged_name(self, name_in_tag(tag));
    else if (pfmt_after(tag, "!include:"))
        check_include(self->subject, pfmt_after(tag, "!include:"));
    else if (json_is_string(node) && (strcmp(tag, "!ref") == 0 || strcmp(tag, "!copy") == 0))
        check_references(self, json_string_value(node));
}

/* In a source tree, these keys mean anything at all. */
static void check_loose_target(yaml_scan *self, const json_t *node, const char *key)
{
    const char *name = json_string_value(json_object_get(node, key));
    if (name && strchr(name, '.') && !self->subject->audit->options.only_models)
        self->has_code |= pfmt_examine_target(self->subject, name, false);
}

static pfmt_status take_node(void *context, const char *tag, json_t *node)
{
    yaml_scan *self = context;
    check_tag(self, tag, node);
    if (!json_is_object(node))
        return PFMT_OK;
    self->has_code |= pfmt_examine_targets(self->subject, node);
    check_loose_target(self, node, "target");
    check_loose_target(self, node, "cls");
    const json_t *template = json_object_get(node, "chat_template");
    const pfmt_bytes text = {(const uint8_t *)json_string_value(template),
                             json_string_length(template)};
    return text.data ? pfmt_examine_template(self->subject, text) : PFMT_OK;
}

/*
 * Many files with such a name are templates that no parser accepts. PyYAML accepts a little more
 * than libyaml does, so the failure stands if the text could name an import.
 */
static pfmt_status fail_if_related(const pfmt_subject *subject)
{
    static const char *const marks[] = {
        "_target_:", "_target_\"", "_target_'", "_target_ :", "!python/",  "2002:python",
        "!new:",     "!name:",     "!module:",  "!apply:",    "!applyref:"};
    uint8_t *text;
    const size_t size = subject->input->size;
    bool is_related = false;
    PFMT_TRY(pfmt_input_load(&text, subject->input, (pfmt_extent){0, size}, subject->error));
    for (size_t index = 0; index < PFMT_COUNT_OF(marks); index++)
        is_related |= memmem(text, size, marks[index], strlen(marks[index])) != NULL;
    free(text);
    return is_related ? PFMT_ERR_MALFORMED : PFMT_OK;
}

pfmt_status pfmt_examine_yaml(const pfmt_subject *subject)
{
    const size_t earlier = subject->audit->report.finding_count;
    if (subject->input->size > PFMT_MAX_YAML_SIZE && subject->audit->options.only_models)
        return PFMT_OK;
    yaml_scan self = {subject};
    pfmt_yaml_reading reading = {take_node, &self};
    const pfmt_status status = pfmt_yaml_read(&reading, subject->input, subject->error);
    json_decref(reading.document);
    if (self.has_code || subject->audit->report.finding_count > earlier)
        pfmt_subject_identify(subject, "config", PFMT_IS_CONFIG);
    return reading.has_bad_syntax ? fail_if_related(subject) : status;
}
