/* The JSON files that come with a model, as Python writes them or an editor saves them. */
#ifndef PFMT_MODEL_SOURCE_CONFIG_H
#define PFMT_MODEL_SOURCE_CONFIG_H

#include "core/base/json.h"
#include "model/source/tree.h"

/* NaN and Infinity, which JSON lacks, read as 0. */
PFMT_MUST_CHECK pfmt_status pfmt_config_parse(json_t **out, const pfmt_input *input,
                                              pfmt_error *error);

/* Parses the file `name` that lies beside the file `beside`. `out` becomes NULL if there is none.
 */
PFMT_MUST_CHECK pfmt_status pfmt_config_read(json_t **out, const pfmt_tree *tree,
                                             const char *beside, const char *name,
                                             pfmt_error *error);

#endif
