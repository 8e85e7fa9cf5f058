/* Reading a config from among a model's files. */
#ifndef PFMT_MODEL_SOURCE_CONFIG_H
#define PFMT_MODEL_SOURCE_CONFIG_H

#include "model/formats/config.h"
#include "model/source/tree.h"

/* Parses the file `name` that lies beside the file `beside`. `out` becomes NULL if there is none.
 */
PFMT_MUST_CHECK pfmt_status pfmt_config_read(json_t **out, const pfmt_tree *tree,
                                             const char *beside, const char *name,
                                             pfmt_error *error);

#endif
