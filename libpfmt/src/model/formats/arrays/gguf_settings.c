#include "model/formats/arrays/gguf_settings.h"

#include "model/formats/base/properties.h"

#include <inttypes.h>

#define LAST_VERSION 3
#define DEFAULT_ALIGNMENT 32
#define MAX_ARRAY_DEPTH 16

enum {
    SETTING_U32 = 4,
    SETTING_F32 = 6,
    SETTING_BOOL = 7,
    SETTING_STRING = 8,
    SETTING_ARRAY = 9,
    SETTING_F64 = 12,
};

/* The size of a setting's value, indexed by its type. Strings and arrays have 0. */
static const uint8_t setting_sizes[] = {1, 1, 2, 2, 4, 4, 4, 1, 0, 0, 8, 8, 8};

/* Advances past `count` values. With an `auditor`, it checks each string as a chat template. */
static pfmt_status pass_values(pfmt_gguf_cursor *cursor, uint64_t type, uint64_t count, int depth,
                               const pfmt_auditor *auditor, pfmt_error *error)
{
    if (type >= PFMT_COUNT_OF(setting_sizes) || depth > MAX_ARRAY_DEPTH)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "a setting has no known type, or nests too deep");
    if (setting_sizes[type] > 0) {
        pfmt_cursor_take(&cursor->bytes, pfmt_min(count, UINT32_MAX) * setting_sizes[type]);
        return PFMT_OK;
    }
    for (; count > 0 && !cursor->bytes.overrun; count--) {
        if (type == SETTING_ARRAY) {
            const uint64_t inner = pfmt_gguf_integer(cursor, 4);
            PFMT_TRY(
                pass_values(cursor, inner, pfmt_gguf_count(cursor), depth + 1, auditor, error));
        } else if (auditor) {
            PFMT_TRY(pfmt_auditor_check_template(auditor, pfmt_gguf_string(cursor)));
        } else {
            pfmt_gguf_string(cursor);
        }
    }
    return PFMT_OK;
}

/* No flag gives the byte order. The version is small, so its zero bytes show it. */
static pfmt_status read_version(pfmt_gguf_cursor *cursor, pfmt_error *error)
{
    pfmt_cursor_take(&cursor->bytes, strlen(PFMT_GGUF_MAGIC));
    const uint32_t bits = (uint32_t)pfmt_cursor_integer(&cursor->bytes, 4);
    cursor->is_big_endian = (uint16_t)bits == 0;
    const uint32_t version = cursor->is_big_endian ? __builtin_bswap32(bits) : bits;
    cursor->count_width = version == 1 ? 4 : 8;
    return cursor->bytes.overrun || (version >= 1 && version <= LAST_VERSION)
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                           "this GGUF has version %" PRIu32 ", and pfmt reads 1 to %d", version,
                           LAST_VERSION);
}

pfmt_status pfmt_gguf_scan_settings(pfmt_gguf_settings *settings, pfmt_gguf_cursor *cursor,
                                    pfmt_error *error)
{
    PFMT_TRY(read_version(cursor, error));
    *settings = (pfmt_gguf_settings){.tensor_count = pfmt_gguf_count(cursor), DEFAULT_ALIGNMENT};
    settings->count = pfmt_gguf_count(cursor);
    settings->first = *cursor;
    for (uint64_t left = settings->count; left > 0 && !cursor->bytes.overrun; left--) {
        const pfmt_bytes key = pfmt_gguf_string(cursor);
        const uint64_t type = pfmt_gguf_integer(cursor, 4);
        if (type == SETTING_U32 && pfmt_bytes_equal(key, "general.alignment"))
            settings->alignment = pfmt_gguf_integer(cursor, 4);
        else
            PFMT_TRY(pass_values(cursor, type, 1, 0, NULL, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_gguf_check_templates(const pfmt_auditor *auditor, pfmt_gguf_settings settings)
{
    pfmt_gguf_cursor *cursor = &settings.first;
    for (uint64_t left = settings.count; left > 0; left--) {
        const bool is_template =
            pfmt_bytes_start_with(pfmt_gguf_string(cursor), "tokenizer.chat_template");
        PFMT_TRY(pass_values(cursor, pfmt_gguf_integer(cursor, 4), 1, 0,
                             is_template ? auditor : NULL, auditor->error));
    }
    return PFMT_OK;
}

static json_t *take_scalar(pfmt_gguf_cursor *cursor, uint64_t type)
{
    if (type == SETTING_STRING)
        return pfmt_property_of_bytes(pfmt_gguf_string(cursor));
    const uint64_t bits = pfmt_gguf_integer(cursor, setting_sizes[type]);
    const unsigned unused = 64 - 8U * setting_sizes[type];
    if (type == SETTING_F32 || type == SETTING_F64)
        return pfmt_property_of_real(
            pfmt_element_value(type == SETTING_F32 ? PFMT_F32 : PFMT_F64, bits));
    if (type == SETTING_BOOL)
        return json_boolean(bits);
    if (type % 2 == 1) /* the signed integers */
        return json_integer((int64_t)(bits << unused) >> unused);
    return bits > INT64_MAX ? json_sprintf("%" PRIu64, bits) : json_integer((json_int_t)bits);
}

/* The scan has checked the types and the depth. Returns NULL if `budget` or memory runs out. */
static json_t *take_value(pfmt_gguf_cursor *cursor, uint64_t type, size_t *budget)
{
    if (*budget == 0)
        return NULL;
    --*budget;
    if (type != SETTING_ARRAY)
        return take_scalar(cursor, type);
    const uint64_t inner = pfmt_gguf_integer(cursor, 4);
    json_t *array = json_array();
    for (uint64_t left = pfmt_gguf_count(cursor); array && left > 0; left--)
        pfmt_json_push(&array, take_value(cursor, inner, budget));
    return array;
}

/* How the tensors are spread over files and aligned in them is no property of the model. */
pfmt_status pfmt_gguf_add_properties(json_t *properties, pfmt_gguf_settings settings,
                                     pfmt_error *error)
{
    pfmt_gguf_cursor *cursor = &settings.first;
    size_t budget = PFMT_MAX_PROPERTY_VALUES;
    for (uint64_t left = settings.count; left > 0; left--) {
        const pfmt_bytes key = pfmt_gguf_string(cursor);
        json_t *value = take_value(cursor, pfmt_gguf_integer(cursor, 4), &budget);
        if (!value && budget == 0)
            return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "compare the tensors, with --weights-only",
                                  "its settings have more than %d values",
                                  PFMT_MAX_PROPERTY_VALUES);
        if (value &&
            (pfmt_bytes_start_with(key, "split.") || pfmt_bytes_equal(key, "general.alignment")))
            json_decref(value);
        else
            PFMT_TRY(pfmt_properties_add(properties, key, value, error));
    }
    return PFMT_OK;
}
