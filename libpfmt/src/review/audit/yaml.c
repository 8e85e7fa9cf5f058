#include "review/audit/yaml.h"

#include "model/formats/word_list.h"
#include "review/audit/pickles.h"
#include "review/audit/templates.h"

#include <yaml.h>

#define MAX_SIZE (16 * PFMT_MIB)
#define MAX_DEPTH 128
#define PYTHON_TAG "tag:yaml.org,2002:python/"

typedef enum {
    IN_SEQUENCE,
    AT_KEY,
    AT_VALUE,
    AT_TARGET,
    AT_LOOSE_TARGET,
    AT_TEMPLATE
} position;

typedef struct {
    const pfmt_subject *subject;
    json_t *anchors; /* the scalars that an alias can repeat */
    position open[MAX_DEPTH + 1];
    unsigned depth;
    size_t repeated_size;
    bool has_code;
} yaml_scan;

/* A source tree has configs of its own code, so there only what is known to be dangerous counts. */
static void check_import(yaml_scan *self, const char *name, bool is_certain)
{
    const bool only_dangerous = !is_certain || self->subject->audit->options.only_models;
    self->has_code |= pfmt_examine_named_import(self->subject, name, only_dangerous);
}

/* Tags such as python/tuple build plain values. The others end in the name that they import. */
static void check_tag(yaml_scan *self, const yaml_char_t *tag)
{
    const char *text = (const char *)tag;
    if (text && pfmt_bytes_start_with(pfmt_bytes_of(text), PYTHON_TAG) &&
        strchr(text + strlen(PYTHON_TAG), ':'))
        check_import(self, strchr(text + strlen(PYTHON_TAG), ':') + 1, true);
}

/* "target" and "cls" name a class for NeMo and Stable Diffusion, and anything at all for others. */
static position position_after_key(const char *key)
{
    return strcmp(key, "_target_") == 0                        ? AT_TARGET
           : pfmt_word_list_has("target cls class_path ", key) ? AT_LOOSE_TARGET
           : strcmp(key, "chat_template") == 0                 ? AT_TEMPLATE
                                                               : AT_VALUE;
}

/* `text` is empty for a node that is no scalar. */
static pfmt_status take_node(yaml_scan *self, const char *text)
{
    const position at = self->open[self->depth];
    if (at != IN_SEQUENCE)
        self->open[self->depth] = at == AT_KEY ? position_after_key(text) : AT_KEY;
    if ((at == AT_TARGET ||
         (at == AT_LOOSE_TARGET && !self->subject->audit->options.only_models)) &&
        strpbrk(text, ".$"))
        check_import(self, text, at == AT_TARGET);
    return at == AT_TEMPLATE ? pfmt_examine_template(self->subject, pfmt_bytes_of(text)) : PFMT_OK;
}

static pfmt_status take_scalar(yaml_scan *self, const yaml_event_t *event)
{
    const char *text = (const char *)event->data.scalar.value,
               *anchor = (const char *)event->data.scalar.anchor;
    check_tag(self, event->data.scalar.tag);
    if (anchor)
        PFMT_TRY(
            pfmt_json_set(self->anchors, anchor, json_string_nocheck(text), self->subject->error));
    return take_node(self, text);
}

static pfmt_status take_alias(yaml_scan *self, const char *anchor)
{
    const json_t *text = json_object_get(self->anchors, anchor);
    self->repeated_size += json_string_length(text);
    if (self->repeated_size > MAX_SIZE)
        return pfmt_fail(self->subject->error, PFMT_ERR_LIMIT,
                         "its aliases repeat more than 16 MiB");
    return take_node(self, text ? json_string_value(text) : "");
}

static pfmt_status open_collection(yaml_scan *self, const yaml_char_t *tag, position first)
{
    check_tag(self, tag);
    PFMT_TRY(take_node(self, ""));
    if (self->depth == MAX_DEPTH)
        return pfmt_fail(self->subject->error, PFMT_ERR_LIMIT, "it nests deeper than %d",
                         MAX_DEPTH);
    self->open[++self->depth] = first;
    return PFMT_OK;
}

static pfmt_status take_event(yaml_scan *self, const yaml_event_t *event)
{
    switch (event->type) {
    case YAML_SCALAR_EVENT:
        return take_scalar(self, event);
    case YAML_ALIAS_EVENT:
        return take_alias(self, (const char *)event->data.alias.anchor);
    case YAML_SEQUENCE_START_EVENT:
        return open_collection(self, event->data.sequence_start.tag, IN_SEQUENCE);
    case YAML_MAPPING_START_EVENT:
        return open_collection(self, event->data.mapping_start.tag, AT_KEY);
    default:
        self->depth -=
            event->type == YAML_SEQUENCE_END_EVENT || event->type == YAML_MAPPING_END_EVENT;
        return PFMT_OK;
    }
}

/*
 * Many files with such a name are templates that no parser accepts. PyYAML accepts a little more
 * than libyaml does, so the failure stands if the text could name an import.
 */
static pfmt_status fail_if_related(const yaml_scan *self, const yaml_parser_t *parser,
                                   pfmt_bytes text)
{
    if (parser->error == YAML_MEMORY_ERROR)
        return pfmt_fail_memory(self->subject->error);
    if (!memmem(text.data, text.size, "_target_:", strlen("_target_:")) &&
        !memmem(text.data, text.size, "!python/", strlen("!python/")))
        return PFMT_OK;
    return pfmt_fail(self->subject->error, PFMT_ERR_MALFORMED, "it is not valid YAML: line %zu: %s",
                     parser->problem_mark.line + 1, parser->problem);
}

static pfmt_status scan(yaml_scan *self, pfmt_bytes text)
{
    yaml_parser_t parser;
    pfmt_status status = PFMT_OK;
    if (!self->anchors || !yaml_parser_initialize(&parser))
        return pfmt_fail_memory(self->subject->error);
    yaml_parser_set_input_string(&parser, text.data, text.size);
    for (bool has_more = true; has_more && status == PFMT_OK;) {
        yaml_event_t event;
        const bool is_valid = yaml_parser_parse(&parser, &event);
        status = is_valid ? take_event(self, &event) : fail_if_related(self, &parser, text);
        has_more = is_valid && event.type != YAML_STREAM_END_EVENT;
        yaml_event_delete(&event);
    }
    yaml_parser_delete(&parser);
    return status;
}

pfmt_status pfmt_examine_yaml(const pfmt_subject *subject)
{
    const size_t size = subject->input->size, earlier = subject->audit->report.finding_count;
    uint8_t *text;
    if (size > MAX_SIZE)
        return subject->audit->options.only_models
                   ? PFMT_OK
                   : pfmt_fail(subject->error, PFMT_ERR_LIMIT, "the YAML is larger than 16 MiB");
    PFMT_TRY(pfmt_input_load(&text, subject->input, (pfmt_extent){0, size}, subject->error));
    yaml_scan self = {subject, json_object()};
    const pfmt_status status = scan(&self, (pfmt_bytes){text, size});
    if (self.has_code || subject->audit->report.finding_count > earlier)
        pfmt_subject_identify(subject, "config", PFMT_IS_CONFIG);
    json_decref(self.anchors);
    free(text);
    return status;
}
