#include "model/formats/syntax/yaml_nodes.h"

#include "model/formats/base/word_list.h"

#include <yaml.h>

#define MAX_DEPTH 128
#define MAX_HEIGHT 2048 /* the depth with aliases followed, to which jansson recurses */
#define STANDARD_TAG "tag:yaml.org,2002:"

typedef struct {
    json_t *node;
    json_t *key;        /* of the member whose value comes next */
    yaml_event_t start; /* holds the tag and the anchor */
    json_int_t height;
} collection;

typedef struct {
    pfmt_yaml_reading *reading;
    pfmt_error *error;
    json_t *anchors; /* each is an array of a node and its height */
    collection open[MAX_DEPTH];
    unsigned depth;
    size_t repeated_size;
} builder;

static const char *text_of(const yaml_char_t *text)
{
    return text ? (const char *)text : "";
}

static pfmt_status count_repeat(builder *self, size_t size)
{
    self->repeated_size += size;
    return self->repeated_size > PFMT_MAX_YAML_SIZE
               ? pfmt_fail(self->error, PFMT_ERR_LIMIT, "its aliases repeat more than 16 MiB")
               : PFMT_OK;
}

static pfmt_status visit(const builder *self, const char *tag, json_t *node)
{
    return node ? self->reading->take_node(self->reading->context, tag, node)
                : pfmt_fail_memory(self->error);
}

static pfmt_status set_member(builder *self, json_t *mapping, const json_t *key, json_t *value)
{
    const char *name = json_string_value(key);
    if (!name || strlen(name) != json_string_length(key)) {
        self->reading->is_ambiguous = true;
        return PFMT_OK;
    }
    json_t *earlier = json_object_get(mapping, name);
    if (earlier) {
        json_t *replaced = json_pack("{s:O}", name, earlier);
        const pfmt_status status = visit(self, "", replaced);
        json_decref(replaced);
        self->reading->is_ambiguous = true;
        PFMT_TRY(status);
    }
    return pfmt_json_set(mapping, name, json_incref(value), self->error);
}

static pfmt_status add_to_parent(builder *self, json_t *node, json_int_t height)
{
    if (self->depth == 0) {
        if (!self->reading->document)
            self->reading->document = json_incref(node);
        return PFMT_OK;
    }
    collection *parent = &self->open[self->depth - 1];
    if (height >= MAX_HEIGHT)
        return pfmt_fail(self->error, PFMT_ERR_LIMIT, "its aliases nest deeper than %d",
                         MAX_HEIGHT);
    parent->height = height < parent->height ? parent->height : height + 1;
    if (json_is_array(parent->node))
        return pfmt_json_append(parent->node, json_incref(node), self->error);
    if (!parent->key) {
        parent->key = json_incref(node);
        return PFMT_OK;
    }
    const pfmt_status status = set_member(self, parent->node, parent->key, node);
    json_decref(parent->key);
    parent->key = NULL;
    return status;
}

static pfmt_status finish_node(builder *self, json_t *node, json_int_t height, const char *tag,
                               const yaml_char_t *anchor)
{
    PFMT_TRY(visit(self, tag, node));
    if (anchor)
        PFMT_TRY(pfmt_json_set(self->anchors, text_of(anchor), json_pack("[O,I]", node, height),
                               self->error));
    return add_to_parent(self, node, height);
}

static pfmt_status take_scalar(builder *self, const yaml_event_t *event)
{
    const char *text = text_of(event->data.scalar.value), *tag = text_of(event->data.scalar.tag);
    const bool is_null = !*tag && event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
                         (!*text || pfmt_word_list_has("~ null Null NULL ", text));
    json_t *node = is_null ? json_null()
                   : strcmp(tag, STANDARD_TAG "merge") == 0
                       ? json_string("<<")
                       : json_stringn_nocheck(text, event->data.scalar.length);
    const pfmt_status status = finish_node(self, node, 0, tag, event->data.scalar.anchor);
    json_decref(node);
    return status;
}

static pfmt_status take_alias(builder *self, const char *anchor)
{
    const json_t *known = json_object_get(self->anchors, anchor);
    json_t *node = known ? json_array_get(known, 0) : json_null();
    self->reading->is_ambiguous |= !known;
    PFMT_TRY(
        count_repeat(self, json_string_length(node) + json_string_length(json_array_get(node, 0))));
    return add_to_parent(self, node, json_integer_value(json_array_get(known, 1)));
}

/* Takes over the event. */
static pfmt_status open_collection(builder *self, yaml_event_t *event)
{
    if (self->depth == MAX_DEPTH)
        return pfmt_fail(self->error, PFMT_ERR_LIMIT, "it nests deeper than %d", MAX_DEPTH);
    json_t *node = event->type == YAML_MAPPING_START_EVENT ? json_object() : json_array();
    if (!node)
        return pfmt_fail_memory(self->error);
    self->open[self->depth++] = (collection){node, NULL, *event, 1};
    *event = (yaml_event_t){0};
    return PFMT_OK;
}

static pfmt_status merge_from(builder *self, json_t *mapping, json_t *source)
{
    const char *name;
    json_t *value;
    PFMT_TRY(count_repeat(self, 1));
    json_object_foreach (source, name, value) {
        PFMT_TRY(count_repeat(self, strlen(name) + json_string_length(value) + 1));
        if (!json_object_get(mapping, name))
            PFMT_TRY(pfmt_json_set(mapping, name, json_incref(value), self->error));
    }
    return PFMT_OK;
}

static pfmt_status merge(builder *self, json_t *mapping)
{
    json_t *sources = json_object_get(mapping, "<<");
    if (!sources)
        return PFMT_OK;
    for (size_t index = 0; index < json_array_size(sources); index++)
        PFMT_TRY(merge_from(self, mapping, json_array_get(sources, index)));
    PFMT_TRY(merge_from(self, mapping, sources));
    json_object_del(mapping, "<<");
    return PFMT_OK;
}

static void release_collection(collection *closed)
{
    json_decref(closed->node);
    json_decref(closed->key);
    yaml_event_delete(&closed->start);
}

static pfmt_status close_collection(builder *self)
{
    collection *closed = &self->open[--self->depth];
    const yaml_event_t *start = &closed->start;
    const bool is_mapping = json_is_object(closed->node);
    const char *tag =
        text_of(is_mapping ? start->data.mapping_start.tag : start->data.sequence_start.tag);
    pfmt_status status = merge(self, closed->node);
    /* PyYAML reads `!!str {=: text}` as the text. */
    json_t *scalar = pfmt_word_list_has(STANDARD_TAG "str " STANDARD_TAG "python/str " STANDARD_TAG
                                                     "python/unicode ",
                                        tag)
                         ? json_object_get(closed->node, "=")
                         : NULL;
    self->reading->is_ambiguous |= *tag != '\0';
    if (status == PFMT_OK)
        status = finish_node(self, scalar ? scalar : closed->node, closed->height, tag,
                             is_mapping ? start->data.mapping_start.anchor
                                        : start->data.sequence_start.anchor);
    release_collection(closed);
    return status;
}

static pfmt_status take_event(builder *self, yaml_event_t *event)
{
    switch (event->type) {
    case YAML_SCALAR_EVENT:
        return take_scalar(self, event);
    case YAML_ALIAS_EVENT:
        return take_alias(self, text_of(event->data.alias.anchor));
    case YAML_SEQUENCE_START_EVENT:
    case YAML_MAPPING_START_EVENT:
        return open_collection(self, event);
    case YAML_SEQUENCE_END_EVENT:
    case YAML_MAPPING_END_EVENT:
        return close_collection(self);
    default:
        return PFMT_OK;
    }
}

/* PyYAML accepts a little more than libyaml does, so what was read still counts. */
static pfmt_status fail_syntax(builder *self, const yaml_parser_t *parser)
{
    if (parser->error == YAML_MEMORY_ERROR)
        return pfmt_fail_memory(self->error);
    while (self->depth > 0)
        PFMT_TRY(close_collection(self));
    self->reading->has_bad_syntax = true;
    return pfmt_fail(self->error, PFMT_ERR_MALFORMED, "it is not valid YAML: line %zu: %s",
                     parser->problem_mark.line + 1, parser->problem);
}

static pfmt_status build(builder *self, pfmt_bytes text)
{
    yaml_parser_t parser;
    pfmt_status status = PFMT_OK;
    if (!self->anchors || !yaml_parser_initialize(&parser))
        return pfmt_fail_memory(self->error);
    yaml_parser_set_input_string(&parser, text.data, text.size);
    for (bool has_more = true; has_more && status == PFMT_OK;) {
        yaml_event_t event;
        const bool is_valid = yaml_parser_parse(&parser, &event);
        has_more = is_valid && event.type != YAML_STREAM_END_EVENT;
        status = is_valid ? take_event(self, &event) : fail_syntax(self, &parser);
        yaml_event_delete(&event);
    }
    yaml_parser_delete(&parser);
    return status;
}

pfmt_status pfmt_yaml_read(pfmt_yaml_reading *reading, const pfmt_input *input, pfmt_error *error)
{
    uint8_t *text;
    if (input->size > PFMT_MAX_YAML_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the YAML is larger than 16 MiB");
    PFMT_TRY(pfmt_input_load(&text, input, (pfmt_extent){0, input->size}, error));
    builder self = {reading, error, json_object()};
    const pfmt_status status = build(&self, (pfmt_bytes){text, input->size});
    while (self.depth > 0)
        release_collection(&self.open[--self.depth]);
    json_decref(self.anchors);
    free(text);
    return status;
}
