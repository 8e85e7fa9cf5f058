/* Strict reading of JSON, on jansson. A model's own JSON has another reader: formats/config.h. */
#ifndef PFMT_CORE_BASE_JSON_H
#define PFMT_CORE_BASE_JSON_H

#include "core/base/bytes.h"
#include "core/base/error.h"
#include "core/base/input.h"

#include <jansson.h>

/* Parses UTF-8. Two members of an object may not have one name. */
PFMT_MUST_CHECK pfmt_status pfmt_json_parse(json_t **out, pfmt_bytes text, pfmt_error *error);

/* The same, with further flags of jansson's. */
PFMT_MUST_CHECK pfmt_status pfmt_json_parse_with(json_t **out, pfmt_bytes text, size_t flags,
                                                 pfmt_error *error);

/* Parses what an editor or a shell may have saved: also with a byte-order mark, or as UTF-16. */
PFMT_MUST_CHECK pfmt_status pfmt_json_parse_edited(json_t **out, pfmt_bytes text,
                                                   pfmt_error *error);

/* The same for a file of up to 64 MiB. */
PFMT_MUST_CHECK pfmt_status pfmt_json_parse_input(json_t **out, const pfmt_input *input,
                                                  pfmt_error *error);

/* The most values that the text can have within its outermost one, found without parsing it. */
size_t pfmt_json_count_values(pfmt_bytes text);

/* Fails if the text could have so many values that parsing it would exhaust memory. */
PFMT_MUST_CHECK pfmt_status pfmt_json_check_count(pfmt_bytes text, pfmt_error *error);

/*
 * Counts the commas of an array in the outermost object, in a small part of the time that parsing
 * takes. It does not find an array whose name is spelled with escapes.
 */
size_t pfmt_json_count_commas(pfmt_bytes text, const char *name);

/* json_dumps, which can leave out part of a name when memory is short, but without that flaw. */
char *pfmt_json_format(const json_t *value, size_t flags);

/* json_unpack, with a mismatch reported as malformed input. */
PFMT_MUST_CHECK pfmt_status pfmt_json_unpack(const json_t *value, pfmt_error *error,
                                             const char *format, ...);

/* NULL if the member is missing, or is no string. */
static inline const char *pfmt_json_text(const json_t *object, const char *name)
{
    return json_string_value(json_object_get(object, name));
}

/* Fails unless `value` is an integer from 0 to `limit`; `what` names it in the message. */
PFMT_MUST_CHECK pfmt_status pfmt_json_unsigned(uint64_t *number, const json_t *value,
                                               uint64_t limit, const char *what, pfmt_error *error);

/* These take over `value`, even when they fail. A NULL `value` counts as a lack of memory. */
PFMT_MUST_CHECK pfmt_status pfmt_json_set(json_t *object, const char *name, json_t *value,
                                          pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_json_append(json_t *array, json_t *value, pfmt_error *error);

/*
 * Appends to the array at `array`, and takes over `value`. On failure it frees the array and sets
 * it to NULL, so that a loop needs no checks: json_pack then fails on the missing array.
 */
void pfmt_json_push(json_t **array, json_t *value);

/* The same for a member of an object. */
void pfmt_json_put(json_t **object, const char *name, json_t *value);

/* The same for an entry of the list `name`, which its first entry creates. */
void pfmt_json_put_entry(json_t **object, const char *name, json_t *value);

/* Takes over both objects, and returns the first with the members of the second, or NULL. */
json_t *pfmt_json_join(json_t *object, json_t *more);

/* Bytes as a string of hexadecimal digits, and back. Decoding demands exactly `size`. */
json_t *pfmt_json_hex(const uint8_t *bytes, size_t size);
PFMT_MUST_CHECK pfmt_status pfmt_hex_decode(uint8_t *bytes, size_t size, const char *text,
                                            const char *what, pfmt_error *error);

/* A float as a number, or as the string "inf", "-inf" or "nan"; and back, with NaN for all else. */
json_t *pfmt_json_from_float(double number);
float pfmt_json_float(const json_t *value);

/* Whether `value` is an object whose members are all strings. */
bool pfmt_json_is_string_map(json_t *value);

#endif
