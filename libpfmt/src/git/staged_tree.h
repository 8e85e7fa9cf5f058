/* Trees that exist only in memory, above all the one that a commit would get now. */
#ifndef PFMT_GIT_STAGED_TREE_H
#define PFMT_GIT_STAGED_TREE_H

#include "git/trees.h"

/* `head` is HEAD's commit, or zeros before the first. */
PFMT_MUST_CHECK pfmt_status pfmt_git_staged_tree(git_tree **out, const pfmt_repository *repo,
                                                 const git_oid *head);

/* A tree in memory that holds one file. */
PFMT_MUST_CHECK pfmt_status pfmt_git_tree_of_blob(git_tree **out, const pfmt_repository *repo,
                                                  const git_oid *blob, const char *name);

#endif
