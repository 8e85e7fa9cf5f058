/* A model's key version may not go down. */
#ifndef PFMT_GIT_DOWNGRADE_H
#define PFMT_GIT_DOWNGRADE_H

#include "git/trees.h"
#include "reporting.h"

/* Compares each .pdm among `files`, which are by path, with those of the base that the changes
 * replace or remove. */
PFMT_MUST_CHECK pfmt_status versions_check(session *run, json_t *files, const tree_changes *changes,
                                           const git_oid *base);

#endif
