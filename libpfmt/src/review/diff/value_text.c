#include "review/diff/value_text.h"

#include "review/audit/secret_patterns.h"

#include <float.h>
#include <stdio.h>
#include <stdlib.h>

#define CUT "..."
#define HIDDEN "(a secret)"
#define NAME_SHOWN 60
#define STRING_SHOWN 60
#define CONTEXT_SHOWN 24

static size_t character_start(const char *text, size_t at)
{
    while (at > 0 && (text[at] & 0xc0) == 0x80)
        at--;
    return at;
}

static bool is_full(const pfmt_short_text *self)
{
    return self->size == sizeof self->text;
}

static void add_part(pfmt_short_text *self, const char *text, size_t size)
{
    if (is_full(self))
        return;
    const size_t room = sizeof self->text - sizeof CUT - self->size;
    const size_t taken = size <= room ? size : character_start(text, room);
    memcpy(self->text + self->size, text, taken);
    snprintf(self->text + self->size + taken, sizeof CUT, "%s", taken < size ? CUT : "");
    self->size = taken < size ? sizeof self->text : self->size + taken;
}

static void add(pfmt_short_text *self, const char *text)
{
    add_part(self, text, strlen(text));
}

static bool holds_secret(const char *text)
{
    const pfmt_bytes bytes = pfmt_bytes_of(text);
    return pfmt_secret_find(bytes, (pfmt_extent){0, bytes.size}, false).kind != NULL;
}

/* Under a name such as "password", even a value that does not look random is one. */
static bool is_credential(const char *key, const char *value)
{
    char setting[sizeof(pfmt_short_text) + STRING_SHOWN];
    const size_t key_size = pfmt_min(strlen(key), sizeof(pfmt_short_text));
    snprintf(setting, sizeof setting, "%.*s=%s", (int)key_size, key + strlen(key) - key_size,
             value);
    return pfmt_secret_find(pfmt_bytes_of(setting), (pfmt_extent){0, key_size}, true).kind != NULL;
}

/* Adds up to `most` bytes from `start` on. Control characters are left to those who print. */
static void add_excerpt(pfmt_short_text *self, const char *text, size_t start, size_t most)
{
    const size_t size = strlen(text);
    const size_t end = size - start <= most ? size : character_start(text, start + most);
    add(self, start > 0 ? CUT : "");
    for (size_t at = start; at < end;) {
        const size_t plain = pfmt_min(strcspn(text + at, "\"\\\n"), end - at);
        add_part(self, text + at, plain);
        at += plain;
        if (at < end) {
            add(self, text[at] == '"' ? "\\\"" : text[at] == '\\' ? "\\\\" : "\\n");
            at++;
        }
    }
    add(self, end < size ? CUT : "");
}

static void add_string(pfmt_short_text *self, const char *key, const char *text, const char *other)
{
    size_t shared = 0;
    if (holds_secret(text) || is_credential(key, text)) {
        add(self, HIDDEN);
        return;
    }
    while (other && text[shared] && text[shared] == other[shared])
        shared++;
    const bool is_long = strlen(text) > STRING_SHOWN || (other && strlen(other) > STRING_SHOWN);
    const size_t start = is_long && shared > CONTEXT_SHOWN ? shared - CONTEXT_SHOWN : 0;
    add(self, "\"");
    add_excerpt(self, text, character_start(text, start), STRING_SHOWN);
    add(self, "\"");
}

/* Takes the fewest digits that give the number back. jansson, unlike printf, ignores the locale. */
static void add_scalar(pfmt_short_text *self, const json_t *value)
{
    char text[32];
    size_t size = 0;
    bool is_exact = false;
    for (size_t digits = DBL_DIG; !is_exact && digits <= DBL_DECIMAL_DIG; digits++) {
        size = json_dumpb(value, text, sizeof text, JSON_ENCODE_ANY | JSON_REAL_PRECISION(digits));
        json_t *read_back = json_loadb(text, size, JSON_DECODE_ANY, NULL);
        is_exact = json_equal(read_back, value);
        json_decref(read_back);
    }
    add_part(self, text, size);
}

/* Each level adds a bracket, so the text is full before the recursion gets deep. */
static void add_value(pfmt_short_text *self, const char *key, json_t *value, const json_t *other)
{
    const char *name, *separator = "";
    json_t *member;
    if (json_is_string(value)) {
        add_string(self, key, json_string_value(value), json_string_value(other));
    } else if (json_is_array(value)) {
        add(self, "[");
        for (size_t index = 0; index < json_array_size(value) && !is_full(self); index++) {
            add(self, index ? ", " : "");
            add_value(self, key, json_array_get(value, index), NULL);
        }
        add(self, "]");
    } else if (json_is_object(value)) {
        add(self, "{");
        json_object_foreach (value, name, member) {
            if (is_full(self))
                break;
            add(self, separator);
            add_string(self, "", name, NULL);
            add(self, ": ");
            add_value(self, name, member, NULL);
            separator = ", ";
        }
        add(self, "}");
    } else {
        add_scalar(self, value);
    }
}

pfmt_short_text pfmt_value_text(const char *key, json_t *value, const json_t *other)
{
    pfmt_short_text text = {0};
    add_value(&text, key, value, other);
    return text;
}

void pfmt_key_text_add_name(pfmt_short_text *key, const char *name)
{
    add(key, key->size > 0 ? "." : "");
    add_excerpt(key, holds_secret(name) ? HIDDEN : name, 0, NAME_SHOWN);
    add(key, *name ? "" : "\"\"");
}

void pfmt_key_text_add_index(pfmt_short_text *key, size_t index)
{
    char text[32];
    snprintf(text, sizeof text, "[%zu]", index);
    add(key, text);
}
