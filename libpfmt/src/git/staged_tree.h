/* The tree that a commit would get now. It exists only in memory. */
#ifndef PFMT_GIT_STAGED_TREE_H
#define PFMT_GIT_STAGED_TREE_H

#include "git/trees.h"

/* `head` is HEAD's commit, or zeros before the first. */
PFMT_MUST_CHECK pfmt_status pfmt_git_staged_tree(git_tree **out, const pfmt_repository *repo,
                                                 const git_oid *head);

#endif
