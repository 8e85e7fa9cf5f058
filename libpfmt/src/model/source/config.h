/* Reads a JSON config from a model's files. */
#ifndef PFMT_MODEL_SOURCE_CONFIG_H
#define PFMT_MODEL_SOURCE_CONFIG_H

#include "model/formats/syntax/config.h"
#include "model/source/tree.h"

/*
 * Parses the file `name` in the same folder as the file `beside`. Sets `out` to NULL if there is no
 * such file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_config_read(json_t **out, const pfmt_tree *tree,
                                             const char *beside, const char *name,
                                             pfmt_error *error);

/*
 * With "configuration_files" in `config`, transformers reads one of the files that it lists, or
 * none, according to its own version. This fails with PFMT_ERR_USAGE unless all of them say what
 * `config` says. `config` may be NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_config_require_one_meaning(const json_t *config,
                                                            const pfmt_tree *tree,
                                                            const char *beside, pfmt_error *error);

#endif
