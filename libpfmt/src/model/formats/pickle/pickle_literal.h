/* Decodes the literals in pickles, such as numbers and strings. */
#ifndef PFMT_MODEL_FORMATS_PICKLE_PICKLE_LITERAL_H
#define PFMT_MODEL_FORMATS_PICKLE_PICKLE_LITERAL_H

#include "model/formats/pickle/pickle.h"

/* Whether the opcode pushes a value that is made from its own argument alone. */
bool pfmt_pickle_is_literal(uint8_t opcode);
bool pfmt_pickle_is_string(uint8_t opcode);

typedef enum {
    PFMT_ARGUMENT_FIXED,   /* `width` bytes */
    PFMT_ARGUMENT_COUNTED, /* a length of `width` bytes, then that many bytes */
    PFMT_ARGUMENT_LINES,   /* `width` lines */
} pfmt_pickle_argument_form;

/* The encoding of the argument that follows an opcode. */
typedef struct {
    uint8_t form; /* a pfmt_pickle_argument_form */
    uint8_t width;
} pfmt_pickle_argument;

pfmt_pickle_argument pfmt_pickle_literal_argument(uint8_t opcode);

/* Reads a literal opcode's argument into `value`, which must be zeroed. */
PFMT_MUST_CHECK pfmt_status pfmt_pickle_literal(pfmt_py *value, uint8_t opcode, pfmt_cursor *cursor,
                                                pfmt_arena *arena, pfmt_error *error);

/* Parses a decimal integer. Returns false if the line is anything else, or overflows. */
bool pfmt_pickle_decimal(int64_t *number, pfmt_bytes line);

#endif
