#include "review/report/model_card.h"

#include "core/base/memory.h"
#include "model/formats/syntax/config.h"

#include <strings.h>
#include <yaml.h>

#define MAX_CARD_SIZE PFMT_MIB
#define MAX_CONFIG_SIZE (64 * PFMT_MIB)
#define MAX_DEPTH 32

typedef struct {
    json_t *card;
    json_t *values; /* of the current key; NULL where a key comes next */
    unsigned depth;
    bool is_in_list;
} card_reader;

/* This function and the two parsers return false if memory is short. */
static bool take_event(card_reader *self, const yaml_event_t *event)
{
    const char *text =
        event->type == YAML_SCALAR_EVENT ? (const char *)event->data.scalar.value : NULL;
    const bool opens =
        event->type == YAML_MAPPING_START_EVENT || event->type == YAML_SEQUENCE_START_EVENT;
    if (text && self->depth == 1 && !self->values) {
        self->values = json_array();
        return json_object_set_new_nocheck(self->card, text, self->values) == 0;
    }
    if (text && self->values && (self->depth == 1 || (self->depth == 2 && self->is_in_list)) &&
        json_array_append_new(self->values, json_string_nocheck(text)) != 0)
        return false;
    self->depth += opens;
    if (opens && self->depth == 2)
        self->is_in_list = event->type == YAML_SEQUENCE_START_EVENT;
    self->depth -= event->type == YAML_MAPPING_END_EVENT || event->type == YAML_SEQUENCE_END_EVENT;
    self->values = self->depth > 1 ? self->values : NULL;
    return true;
}

static bool parse_front_matter(json_t *card, pfmt_bytes text)
{
    card_reader self = {card};
    yaml_parser_t parser;
    yaml_event_t event;
    const uint8_t *start = memmem(text.data, pfmt_min(text.size, 8), "---", 3);
    const uint8_t *end =
        start ? memmem(start, text.size - (size_t)(start - text.data), "\n---", 4) : NULL;
    bool is_sound = true;
    if (!end || !yaml_parser_initialize(&parser))
        return !end;
    yaml_parser_set_input_string(&parser, start, (size_t)(end - start));
    for (bool has_more = true; has_more && yaml_parser_parse(&parser, &event);
         yaml_event_delete(&event)) {
        is_sound = take_event(&self, &event);
        has_more = is_sound && event.type != YAML_STREAM_END_EVENT && self.depth < MAX_DEPTH;
    }
    if (parser.error != YAML_NO_ERROR)
        json_object_clear(card);
    is_sound &= parser.error != YAML_MEMORY_ERROR;
    yaml_parser_delete(&parser);
    return is_sound;
}

/* transformers lists "architectures", and timm names one "architecture". */
static bool parse_config(json_t *card, pfmt_bytes text)
{
    json_t *config;
    if (pfmt_config_parse_text(&config, text, NULL) == PFMT_ERR_MEMORY)
        return false;
    json_t *name = json_array_get(json_object_get(config, "architectures"), 0);
    name = name ? name : json_object_get(config, "architecture");
    const bool is_sound =
        !name || json_object_set_new(card, "architectures", json_pack("[O]", name)) == 0;
    json_decref(config);
    return is_sound;
}

static pfmt_status read_file(json_t *card, pfmt_reader *reader, const char *name, size_t limit,
                             bool (*parse)(json_t *, pfmt_bytes), pfmt_error *error)
{
    const pfmt_file_info *file;
    size_t index = 0;
    while ((file = pfmt_reader_file(reader, index)) && strcasecmp(file->path, name) != 0)
        index++;
    if (!file || pfmt_reader_model(reader)->refusal)
        return PFMT_OK;
    const size_t size = pfmt_min(file->size, limit);
    uint8_t *text = pfmt_allocate(size, 1);
    pfmt_status status =
        text ? pfmt_reader_read_file(reader, index, 0, text, size, error) : pfmt_fail_memory(error);
    if (status == PFMT_OK && !parse(card, (pfmt_bytes){text, size}))
        status = pfmt_fail_memory(error);
    free(text);
    return status;
}

pfmt_status pfmt_model_card_read(json_t **out, pfmt_reader *reader, pfmt_error *error)
{
    *out = json_object();
    PFMT_TRY(read_file(*out, reader, "README.md", MAX_CARD_SIZE, parse_front_matter, error));
    return read_file(*out, reader, "config.json", MAX_CONFIG_SIZE, parse_config, error);
}
