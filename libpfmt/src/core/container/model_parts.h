/* The parts of a hardened model, as its manifest lists them (spec, "Unpacking" and "Parts"). */
#ifndef PFMT_CORE_CONTAINER_MODEL_PARTS_H
#define PFMT_CORE_CONTAINER_MODEL_PARTS_H

#include "core/container/contents.h"

#define PFMT_FEATURE_PARTS "parts"

/* Reads `model`, or `parts` if the manifest requires that feature, and then `carried`. */
PFMT_MUST_CHECK pfmt_status pfmt_model_parts_parse(pfmt_contents *contents, const json_t *manifest,
                                                   pfmt_error *error);

#endif
