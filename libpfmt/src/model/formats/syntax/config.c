#include "model/formats/syntax/config.h"

#include "core/base/text.h"
#include "model/formats/syntax/python_json.h"
#include "text/utf8.h"

#include <math.h>
#include <stdlib.h>

#define MAX_SIZE (64 * PFMT_MIB)
#define MAX_OBJECTS 1000000 /* json-c takes nearly 1 KiB for each */

#define HUGE_INTEGER "a huge integer"

static json_t *convert(const pfmt_json_value *value)
{
    switch (value->type) {
    case PFMT_JSON_BOOLEAN:
        return json_boolean(value->integer);
    case PFMT_JSON_INTEGER:
        return json_integer(value->integer);
    case PFMT_JSON_HUGE_INTEGER:
        return json_string(HUGE_INTEGER);
    case PFMT_JSON_REAL:
        return isfinite(value->real) ? json_real(value->real)
                                     : json_string(isnan(value->real) ? "NaN"
                                                   : value->real > 0  ? "Infinity"
                                                                      : "-Infinity");
    case PFMT_JSON_STRING:
        return json_string(value->string);
    case PFMT_JSON_ARRAY:
        return json_array();
    case PFMT_JSON_OBJECT:
        return json_object();
    default:
        return json_null();
    }
}

static void *add_value(void *parent, const char *name, const pfmt_json_value *value)
{
    json_t *added = convert(value);
    const int result =
        name ? json_object_set_new(parent, name, added) : json_array_append_new(parent, added);
    return result == 0 ? added : NULL;
}

static pfmt_status check_size(uint64_t size, pfmt_error *error)
{
    return size > MAX_SIZE ? pfmt_fail(error, PFMT_ERR_LIMIT, "the file is larger than 64 MiB")
                           : PFMT_OK;
}

static pfmt_status parse_utf8(json_t **out, pfmt_bytes text, pfmt_error *error)
{
    size_t object_count = 0;
    for (size_t at = 0; at < text.size; at++)
        object_count += text.data[at] == '{';
    if (object_count > MAX_OBJECTS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the JSON has more than %d objects", MAX_OBJECTS);
    PFMT_TRY(pfmt_json_check_count(text, error));
    if (text.size > 0 && !pfmt_is_text(text))
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "save the file as UTF-8",
                              "invalid JSON: it is not UTF-8 text");
    json_t *holder = json_array();
    const pfmt_status status =
        holder ? pfmt_python_json_parse(holder, add_value, text, error) : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        *out = json_incref(json_array_get(holder, 0));
    json_decref(holder);
    return status;
}

pfmt_status pfmt_config_parse_text(json_t **out, pfmt_bytes text, pfmt_error *error)
{
    char *converted;
    *out = NULL;
    PFMT_TRY(check_size(text.size, error));
    PFMT_TRY(pfmt_text_as_utf8(&converted, &text, error));
    const pfmt_status status = parse_utf8(out, text, error);
    free(converted);
    return status;
}

pfmt_status pfmt_config_parse(json_t **out, const pfmt_input *input, pfmt_error *error)
{
    uint8_t *bytes;
    *out = NULL;
    PFMT_TRY(check_size(input->size, error));
    PFMT_TRY(pfmt_input_load(&bytes, input, (pfmt_extent){0, input->size}, error));
    const pfmt_status status = pfmt_config_parse_text(out, (pfmt_bytes){bytes, input->size}, error);
    free(bytes);
    return status;
}

static bool is_exact_text(const char *text)
{
    return !strstr(text, "\\u0000") && !strstr(text, "\xef\xbf\xbd");
}

bool pfmt_config_is_exact(json_t *value)
{
    const char *text = json_string_value(value), *name;
    json_t *member;
    if (text)
        return is_exact_text(text) && strcmp(text, "NaN") != 0 && strcmp(text, "Infinity") != 0 &&
               strcmp(text, "-Infinity") != 0 && strcmp(text, HUGE_INTEGER) != 0;
    for (size_t index = 0; index < json_array_size(value); index++)
        if (!pfmt_config_is_exact(json_array_get(value, index)))
            return false;
    json_object_foreach (value, name, member)
        if (!is_exact_text(name) || !pfmt_config_is_exact(member))
            return false;
    return true;
}
