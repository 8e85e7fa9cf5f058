/* What the name of a tensor, or of its file, says about the values. tensor_kinds.c weighs it. */
#ifndef PFMT_REVIEW_AUDIT_TENSOR_NAMES_H
#define PFMT_REVIEW_AUDIT_TENSOR_NAMES_H

#include "core/base/bytes.h"

/* Among the names in one file, the one that comes last in this list counts. */
typedef enum {
    PFMT_SAYS_NOTHING,
    PFMT_SAYS_MAYBE_WEIGHTS, /* such as "W1", which a table's column can be called too */
    PFMT_SAYS_DATA,
    PFMT_SAYS_WEIGHTS,
} pfmt_name_clue;

typedef struct {
    pfmt_name_clue clue;
    bool is_optimizer_state;
    bool is_bound;  /* a mask, an anchor or the limit of a range, which may be infinite */
    bool is_record; /* a score or an example that is saved along with weights */
} pfmt_name_reading;

/* `is_matrix` says that the tensor has at least two axes. */
pfmt_name_reading pfmt_read_tensor_name(pfmt_bytes name, bool is_matrix);

/* Only the base name counts, since a model must have the same verdict in every folder. */
pfmt_name_clue pfmt_read_file_name(const char *path);

#endif
