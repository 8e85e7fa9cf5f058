/* The numbered names of shards. */
#ifndef PFMT_MODEL_FORMATS_BASE_SHARD_NAME_H
#define PFMT_MODEL_FORMATS_BASE_SHARD_NAME_H

#include "core/base/bytes.h"

/* A name such as "model-00002-of-00005.gguf". */
typedef struct {
    const char *digits; /* the five-digit shard number in the path; NULL if not a shard */
    unsigned long number;
    unsigned long count;
} pfmt_shard_name;

pfmt_shard_name pfmt_shard_name_parse(const char *path);

/* Returns the path of shard `number`, which the caller frees, or NULL if out of memory. */
char *pfmt_shard_name_sibling(const char *path, unsigned long number);

#endif
