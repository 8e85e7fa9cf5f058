/* LevelDB's table of sorted keys and values, in which TensorFlow keeps its checkpoints. */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_SORTED_TABLE_H
#define PFMT_MODEL_FORMATS_SYNTAX_SORTED_TABLE_H

#include "model/formats/syntax/wire.h"

/* `wire` reads the table's file, or the expanded copy of a compressed block. */
typedef struct {
    const char *key; /* a NUL follows it, and it may hold others */
    size_t key_size;
    pfmt_wire *wire;
    pfmt_extent value;
} pfmt_table_entry;

typedef pfmt_status pfmt_table_visitor(void *context, pfmt_table_entry entry);

PFMT_MUST_CHECK pfmt_status pfmt_sorted_table_has_end(bool *has_end, const pfmt_input *input,
                                                      pfmt_error *error);

/* Visits the entries in order. A failure that the visitor leaves in the wire ends the walk too. */
PFMT_MUST_CHECK pfmt_status pfmt_sorted_table_walk(const pfmt_input *input,
                                                   pfmt_table_visitor *visit, void *context,
                                                   pfmt_error *error);

#endif
