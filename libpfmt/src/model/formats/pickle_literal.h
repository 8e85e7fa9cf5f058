/* How pickles spell numbers and strings. */
#ifndef PFMT_MODEL_FORMATS_PICKLE_LITERAL_H
#define PFMT_MODEL_FORMATS_PICKLE_LITERAL_H

#include "model/formats/pickle.h"

/* Whether the opcode pushes a value that is made from its own argument alone. */
bool pfmt_pickle_is_literal(uint8_t opcode);
bool pfmt_pickle_is_string(uint8_t opcode);

/* What follows an opcode. */
typedef struct {
    enum {
        PFMT_ARGUMENT_FIXED,   /* `width` bytes */
        PFMT_ARGUMENT_COUNTED, /* a length of `width` bytes, and then so many */
        PFMT_ARGUMENT_LINES,   /* `width` lines */
    } form;
    uint8_t width;
} pfmt_pickle_argument;

pfmt_pickle_argument pfmt_pickle_literal_argument(uint8_t opcode);

/* Reads that argument into a zeroed value. */
PFMT_MUST_CHECK pfmt_status pfmt_pickle_literal(pfmt_py *value, uint8_t opcode, pfmt_cursor *cursor,
                                                pfmt_arena *arena, pfmt_error *error);

/* A line of decimal digits. False if it is anything else, or does not fit. */
bool pfmt_pickle_decimal(int64_t *number, pfmt_bytes line);

#endif
