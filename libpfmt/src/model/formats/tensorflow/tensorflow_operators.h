/* What TensorFlow's operators can do besides computing. */
#ifndef PFMT_MODEL_FORMATS_TENSORFLOW_TENSORFLOW_OPERATORS_H
#define PFMT_MODEL_FORMATS_TENSORFLOW_TENSORFLOW_OPERATORS_H

#include "model/formats/auditor.h"

/* Where a path in a graph can come from. A set of origins is a sum of these bits. */
enum {
    PFMT_TF_EMPTY = 1,
    PFMT_TF_ASSET = 2,         /* the loader gives the path of a file in assets/ */
    PFMT_TF_TRIMMED_ASSET = 4, /* the same, with a part cut off */
    PFMT_TF_CHECKPOINT = 8,    /* whoever saves or restores the variables gives the path */
    PFMT_TF_SAVER_SUFFIX = 16, /* the constant that a saver appends for its temporary files */
    PFMT_TF_ANY_PATH = 32,
};

/* An effect with neither `path_inputs` nor an `attribute` is dangerous in every use. */
typedef struct {
    const char *names;
    const char *what; /* such as "runs Python" */

    unsigned path_inputs; /* a bit for each input that is a path */
    unsigned harmless_origins;

    const char *attribute;       /* a string attribute that can name a file */
    const char *harmless_values; /* patterns; the empty string is harmless too */
} pfmt_tensorflow_effect;

/* Returns NULL for an operator that has no effect, or is unknown. */
const pfmt_tensorflow_effect *pfmt_tensorflow_effect_of(const char *operation);

/* Whether TensorFlow or one of its well-known libraries has the operator. */
bool pfmt_tensorflow_knows(const char *operation);

/*
 * Reports an operator of TensorFlow if it is a custom one, or can run Python or reach files or the
 * network.
 */
void pfmt_tensorflow_check_operator(const pfmt_auditor *auditor, const char *name, uint64_t offset);

/* Each name stands between spaces. */
extern const char pfmt_tensorflow_stock_operators[];

#endif
