#include "model/formats/syntax/config_parser.h"

#include "core/base/text.h"

#include <unictype.h>
#include <unistr.h>

typedef struct {
    json_t *sections, *section;
    pfmt_bytes key; /* its data is NULL until the section has a key */
    size_t key_indent;
    char *value;
    size_t value_size;
    size_t line; /* on which the latest key or section starts */
    size_t bad_line;
} reader;

/* What Python's str.strip removes. */
static bool is_space(ucs4_t character)
{
    return uc_is_property_white_space(character) || (character >= 0x1c && character <= 0x1f);
}

/* Returns the number of characters that it removed from the start. */
static size_t strip(pfmt_bytes *text)
{
    size_t indent = 0, end = 0, start = 0;
    for (size_t at = 0; at < text->size;) {
        ucs4_t character;
        at += (size_t)u8_mbtouc(&character, text->data + at, text->size - at);
        if (!is_space(character)) {
            end = at;
        } else if (end == 0) {
            start = at;
            indent++;
        }
    }
    *text = (pfmt_bytes){text->data + start, end ? end - start : 0};
    return indent;
}

static void note_bad_line(reader *self)
{
    self->bad_line = self->bad_line ? self->bad_line : self->line;
}

/* Returns `value`, or NULL if memory is short. */
static json_t *set_member(reader *self, json_t *object, pfmt_bytes name, json_t *value)
{
    char *key = strndup((const char *)name.data, name.size);
    if (key && (!*key || json_object_get(object, key)))
        note_bad_line(self);
    const int result = json_object_set_new_nocheck(object, key, value);
    free(key);
    return result == 0 ? value : NULL;
}

static bool finish_value(reader *self)
{
    const pfmt_bytes key = self->key;
    self->key.data = NULL;
    return !key.data || set_member(self, self->section, key,
                                   json_stringn_nocheck(self->value, self->value_size));
}

static void add_to_value(reader *self, pfmt_bytes text)
{
    strip(&text);
    memcpy(self->value + self->value_size, text.data, text.size);
    self->value_size += text.size;
}

static bool take_line(reader *self, pfmt_bytes line, size_t number)
{
    const size_t indent = strip(&line);
    if (line.size == 0 || line.data[0] == '#' || line.data[0] == ';')
        return true;
    if (self->key.data && indent > self->key_indent) {
        self->value[self->value_size++] = '\n';
        add_to_value(self, line);
        return true;
    }
    if (!finish_value(self))
        return false;
    self->line = number;
    const uint8_t *end = line.data[0] == '[' ? memrchr(line.data, ']', line.size) : NULL;
    if (end) {
        const pfmt_bytes name = {line.data + 1, (size_t)(end - line.data) - 1};
        self->section = set_member(self, self->sections, name, json_object());
        return self->section != NULL;
    }
    size_t length = 0;
    while (length < line.size && line.data[length] != '=' && line.data[length] != ':')
        length++;
    if (self->section && length < line.size) {
        self->key = (pfmt_bytes){line.data, length};
        self->key_indent = indent;
        self->value_size = 0;
        strip(&self->key);
        add_to_value(self, (pfmt_bytes){line.data + length + 1, line.size - length - 1});
    } else {
        note_bad_line(self);
    }
    return true;
}

pfmt_status pfmt_config_parser_read(json_t **out, size_t *bad_line, pfmt_bytes text,
                                    pfmt_error *error)
{
    reader self = {json_object(), .value = malloc(text.size + 1)};
    bool has_memory = self.sections && self.value;
    for (size_t number = 1; has_memory && text.size > 0; number++)
        has_memory = take_line(&self, pfmt_text_take_line(&text), number);
    has_memory = has_memory && finish_value(&self);
    free(self.value);
    *bad_line = self.bad_line;
    *out = has_memory ? self.sections : NULL;
    if (!has_memory)
        json_decref(self.sections);
    return has_memory ? PFMT_OK : pfmt_fail_memory(error);
}
