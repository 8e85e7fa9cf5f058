/* A model's folder in Hugging Face's cache, which holds each file twice: as a blob, and as a link.
 */
#ifndef PFMT_MODEL_SOURCE_HUB_CACHE_H
#define PFMT_MODEL_SOURCE_HUB_CACHE_H

#include "model/source/tree.h"

/*
 * Like pfmt_tree_read, but such a folder stands for one snapshot: the one that refs/main names, or
 * else the only one.
 */
PFMT_MUST_CHECK pfmt_status pfmt_hub_cache_read_tree(pfmt_tree *tree, const char *root,
                                                     pfmt_tree_scope scope, pfmt_job *job,
                                                     pfmt_error *error);

#endif
