/* Parses a model's JSON files, as written by Python or saved by an editor. */
#ifndef PFMT_MODEL_FORMATS_CONFIG_H
#define PFMT_MODEL_FORMATS_CONFIG_H

#include "core/base/input.h"
#include "core/base/json.h"

/* NaN and Infinity, which standard JSON does not allow, are read as 0. */
PFMT_MUST_CHECK pfmt_status pfmt_config_parse(json_t **out, const pfmt_input *input,
                                              pfmt_error *error);

#endif
