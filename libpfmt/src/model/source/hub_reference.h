/* The parts of hf://[TYPE/]OWNER/NAME[@REVISION][/PATH], as the Hub's own client divides it. */
#ifndef PFMT_MODEL_SOURCE_HUB_REFERENCE_H
#define PFMT_MODEL_SOURCE_HUB_REFERENCE_H

#include "core/base/bytes.h"

#define PFMT_HUB_SCHEME "hf://"

typedef struct {
    const char *type;    /* such as "datasets/"; empty for a model */
    pfmt_bytes id;       /* OWNER/NAME, or a name alone */
    pfmt_bytes revision; /* still escaped; its data is NULL if there is no "@" */
    const char *path;    /* empty, or starts with a slash */
} pfmt_hub_reference;

/* `text` follows the scheme. No part is checked, so it can be a pattern too. */
pfmt_hub_reference pfmt_hub_reference_split(const char *text);

#endif
