#include "core/base/json.h"

#include "core/base/text.h"

#include <inttypes.h>
#include <math.h>
#include <sodium.h>
#include <stdlib.h>

/* A parsed value takes up to a hundred times the memory of its text. */
#define MAX_VALUES 8000000
#define MAX_INPUT_SIZE (64 * PFMT_MIB)

/* Never too few: every value but the outermost follows one of these characters. */
size_t pfmt_json_count_values(pfmt_bytes text)
{
    size_t count = 0;
    for (size_t at = 0; at < text.size; at++)
        count += text.data[at] == ',' || text.data[at] == '[' || text.data[at] == '{';
    return count;
}

pfmt_status pfmt_json_check_count(pfmt_bytes text, pfmt_error *error)
{
    return pfmt_json_count_values(text) > MAX_VALUES
               ? pfmt_fail(error, PFMT_ERR_LIMIT, "the JSON has more than %d values", MAX_VALUES)
               : PFMT_OK;
}

pfmt_status pfmt_json_parse(json_t **out, pfmt_bytes text, pfmt_error *error)
{
    return pfmt_json_parse_with(out, text, 0, error);
}

pfmt_status pfmt_json_parse_with(json_t **out, pfmt_bytes text, size_t flags, pfmt_error *error)
{
    *out = NULL;
    PFMT_TRY(pfmt_json_check_count(text, error));
    json_error_t problem;
    *out = json_loadb((const char *)text.data, text.size, JSON_REJECT_DUPLICATES | flags, &problem);
    if (*out)
        return PFMT_OK;
    if (json_error_code(&problem) == json_error_out_of_memory)
        return pfmt_fail_memory(error);
    const bool repeats = json_error_code(&problem) == json_error_duplicate_key;
    return pfmt_fail_flaw(error, repeats ? PFMT_FLAW_DUPLICATE_NAME : PFMT_FLAW_OTHER, "",
                          "invalid JSON at line %d, column %d: %s", problem.line, problem.column,
                          problem.text);
}

pfmt_status pfmt_json_parse_edited(json_t **out, pfmt_bytes text, pfmt_error *error)
{
    char *converted;
    *out = NULL;
    PFMT_TRY(pfmt_text_as_utf8(&converted, &text, error));
    const pfmt_status status = pfmt_json_parse(out, text, error);
    free(converted);
    return status;
}

pfmt_status pfmt_json_parse_input(json_t **out, const pfmt_input *input, pfmt_error *error)
{
    uint8_t *text;
    *out = NULL;
    if (input->size > MAX_INPUT_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the file is larger than 64 MiB");
    PFMT_TRY(pfmt_input_load(&text, input, (pfmt_extent){0, input->size}, error));
    const pfmt_status status = pfmt_json_parse_edited(out, (pfmt_bytes){text, input->size}, error);
    free(text);
    return status;
}

/* What stands between the quote at `start` and the one that closes it. */
static pfmt_bytes string_at(pfmt_bytes text, size_t start)
{
    size_t end = ++start;
    while (end < text.size && text.data[end] != '"')
        end += text.data[end] == '\\' && end + 1 < text.size ? 2 : 1;
    return (pfmt_bytes){text.data + start, end - start};
}

size_t pfmt_json_count_commas(pfmt_bytes text, const char *name)
{
    size_t depth = 0, count = 0;
    bool is_inside = false;
    for (size_t at = 0; at < text.size; at++) {
        const uint8_t next = text.data[at];
        if (next == '"') {
            const pfmt_bytes string = string_at(text, at);
            if (depth == 1)
                is_inside = string.size == strlen(name) && !memcmp(string.data, name, string.size);
            at += string.size + 1;
        } else if (next == '[' || next == '{') {
            depth++;
        } else if (next == ']' || next == '}') {
            depth--;
        } else if (next == ',' && depth == 2 && is_inside) {
            count++;
        }
    }
    return count;
}

char *pfmt_json_format(const json_t *value, size_t flags)
{
    const size_t size = json_dumpb(value, NULL, 0, flags);
    char *text = size ? calloc(size + 1, 1) : NULL;
    if (text && json_dumpb(value, text, size, flags) == size)
        return text;
    free(text);
    return NULL;
}

pfmt_status pfmt_json_unpack(const json_t *value, pfmt_error *error, const char *format, ...)
{
    json_error_t problem;
    va_list arguments;
    va_start(arguments, format);
    const int result = json_vunpack_ex((json_t *)value, &problem, 0, format, arguments);
    va_end(arguments);
    return result == 0 ? PFMT_OK : pfmt_fail(error, PFMT_ERR_MALFORMED, "%s", problem.text);
}

pfmt_status pfmt_json_unsigned(uint64_t *number, const json_t *value, uint64_t limit,
                               const char *what, pfmt_error *error)
{
    if (!json_is_integer(value) || json_integer_value(value) < 0 ||
        (uint64_t)json_integer_value(value) > limit)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "%s is not an integer from 0 to %" PRIu64, what,
                         limit);
    *number = (uint64_t)json_integer_value(value);
    return PFMT_OK;
}

pfmt_status pfmt_json_set(json_t *object, const char *name, json_t *value, pfmt_error *error)
{
    return json_object_set_new(object, name, value) == 0 ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_json_append(json_t *array, json_t *value, pfmt_error *error)
{
    return json_array_append_new(array, value) == 0 ? PFMT_OK : pfmt_fail_memory(error);
}

void pfmt_json_push(json_t **array, json_t *value)
{
    if (json_array_append_new(*array, value) != 0) {
        json_decref(*array);
        *array = NULL;
    }
}

void pfmt_json_put(json_t **object, const char *name, json_t *value)
{
    if (json_object_set_new(*object, name, value) != 0) {
        json_decref(*object);
        *object = NULL;
    }
}

void pfmt_json_put_entry(json_t **object, const char *name, json_t *value)
{
    json_t *list = json_object_get(*object, name);
    list = list ? json_incref(list) : json_array();
    pfmt_json_push(&list, value);
    pfmt_json_put(object, name, list);
}

json_t *pfmt_json_join(json_t *object, json_t *more)
{
    if (json_object_update_new(object, more) == 0)
        return object;
    json_decref(object);
    return NULL;
}

json_t *pfmt_json_hex(const uint8_t *bytes, size_t size)
{
    char *text = malloc(2 * size + 1);
    if (!text)
        return NULL;
    json_t *value = json_string(sodium_bin2hex(text, 2 * size + 1, bytes, size));
    sodium_memzero(text, 2 * size);
    free(text);
    return value;
}

pfmt_status pfmt_hex_decode(uint8_t *bytes, size_t size, const char *text, const char *what,
                            pfmt_error *error)
{
    if (strlen(text) != 2 * size || sodium_hex2bin(bytes, size, text, 2 * size, NULL, NULL, NULL))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "%s is not %zu hexadecimal digits", what,
                         2 * size);
    return PFMT_OK;
}

json_t *pfmt_json_from_float(double number)
{
    return isfinite(number) ? json_real(number)
                            : json_string(isnan(number) ? "nan"
                                          : number > 0  ? "inf"
                                                        : "-inf");
}

float pfmt_json_float(const json_t *value)
{
    const char *text = json_is_string(value) ? json_string_value(value) : "";
    if (json_is_number(value))
        return (float)json_number_value(value);
    return strcmp(text, "inf") == 0 ? INFINITY : strcmp(text, "-inf") == 0 ? -INFINITY : NAN;
}

bool pfmt_json_is_string_map(json_t *value)
{
    for (void *member = json_object_iter(value); member;
         member = json_object_iter_next(value, member))
        if (!json_is_string(json_object_iter_value(member)))
            return false;
    return json_is_object(value);
}
