/*
 * Reads a model's folder in Hugging Face's cache, where each file appears twice: as a blob and as a
 * link.
 */
#ifndef PFMT_MODEL_SOURCE_HUB_CACHE_H
#define PFMT_MODEL_SOURCE_HUB_CACHE_H

#include "model/source/tree.h"

/*
 * Like pfmt_tree_read, but for a cache folder it reads one snapshot: the snapshot that refs/main
 * names, or else the only snapshot.
 */
PFMT_MUST_CHECK pfmt_status pfmt_hub_cache_read_tree(pfmt_tree *tree, const char *root,
                                                     pfmt_tree_filter filter, pfmt_job *job,
                                                     pfmt_error *error);

#endif
