/* The trees of some commits, to compare a file with. */
#ifndef PFMT_GIT_TREE_LIST_H
#define PFMT_GIT_TREE_LIST_H

#include "git/repository.h"

/* A zeroed list is empty. `trees` ends with NULL, which also stands for an empty tree. */
typedef struct {
    git_tree **trees;
    size_t count;
} pfmt_tree_list;

/* Release the list even if these fail. The second loads the trees of a commit's parents. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_list_load(pfmt_tree_list *list, const pfmt_repository *repo,
                                                const git_oid *commits, size_t count);
PFMT_MUST_CHECK pfmt_status pfmt_tree_list_load_parents(pfmt_tree_list *parents,
                                                        const pfmt_repository *repo,
                                                        const git_oid *id);
void pfmt_tree_list_release(pfmt_tree_list *list);

#endif
