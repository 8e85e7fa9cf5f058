/* The JSON files that come with a model, as Python writes them or an editor saves them. */
#ifndef PFMT_MODEL_FORMATS_CONFIG_H
#define PFMT_MODEL_FORMATS_CONFIG_H

#include "core/base/input.h"
#include "core/base/json.h"

/* NaN and Infinity, which JSON lacks, read as 0. */
PFMT_MUST_CHECK pfmt_status pfmt_config_parse(json_t **out, const pfmt_input *input,
                                              pfmt_error *error);

#endif
