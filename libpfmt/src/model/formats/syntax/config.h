/*
 * The one reader of other programs' JSON: configs, tokenizers, indexes and models. It takes all
 * that Python's json module takes. Of two members with one name, the last counts.
 *
 * What jansson cannot hold has a stand-in:
 *
 *   NaN, Infinity, -Infinity, 1e999   the strings "NaN", "Infinity" and "-Infinity"
 *   an integer beyond 64 bits         the string "a huge integer"
 *   \u0000                            those six characters, so that every string is a C string
 *   half of a surrogate pair          U+FFFD
 *
 * So every number is finite. A caller that needs one must refuse a value that is there, is not null
 * and is no number.
 */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_CONFIG_H
#define PFMT_MODEL_FORMATS_SYNTAX_CONFIG_H

#include "core/base/input.h"
#include "core/base/json.h"

/* Each takes up to 64 MiB, also with a byte-order mark. The result can be any value. */
PFMT_MUST_CHECK pfmt_status pfmt_config_parse(json_t **out, const pfmt_input *input,
                                              pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_config_parse_text(json_t **out, pfmt_bytes text,
                                                   pfmt_error *error);

/* These give the text of a value, or of an object's member; "" if that is no string. */
static inline const char *pfmt_text_of(const json_t *value)
{
    return json_is_string(value) ? json_string_value(value) : "";
}

static inline const char *pfmt_text_in(const json_t *object, const char *key)
{
    return pfmt_text_of(json_object_get(object, key));
}

/* Whether `value` has no stand-in, so that it equals another value only if Python agrees. */
bool pfmt_config_is_exact(json_t *value);

#endif
