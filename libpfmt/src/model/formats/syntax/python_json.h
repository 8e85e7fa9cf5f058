/*
 * Parses JSON as Python's json module does, with json-c. The headers of json-c and jansson declare
 * the same names, so this file knows only json-c, and hands each value to a builder. config.h is
 * the reader to call.
 */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_PYTHON_JSON_H
#define PFMT_MODEL_FORMATS_SYNTAX_PYTHON_JSON_H

#include "core/base/bytes.h"
#include "core/base/error.h"

typedef struct {
    enum {
        PFMT_JSON_NULL,
        PFMT_JSON_BOOLEAN,
        PFMT_JSON_INTEGER,
        PFMT_JSON_HUGE_INTEGER, /* json-c does not keep its digits */
        PFMT_JSON_REAL,
        PFMT_JSON_STRING,
        PFMT_JSON_ARRAY,
        PFMT_JSON_OBJECT,
    } type;
    int64_t integer; /* also a boolean's value */
    double real;
    const char *string;
} pfmt_json_value;

/*
 * Adds `value` to `parent`, an object if there is a `name` and otherwise an array. Returns the new
 * value, to which its own members are then added, or NULL if memory is short.
 */
typedef void *pfmt_json_builder(void *parent, const char *name, const pfmt_json_value *value);

/* Adds the document to `array`. `text` is UTF-8 without a zero byte, and below 2 GiB. */
PFMT_MUST_CHECK pfmt_status pfmt_python_json_parse(void *array, pfmt_json_builder *add,
                                                   pfmt_bytes text, pfmt_error *error);

#endif
