/* The commits of a range. libgit2's own walk fails where a shallow clone ends. */
#ifndef PFMT_GIT_HISTORY_H
#define PFMT_GIT_HISTORY_H

#include "git/repository.h"

typedef struct {
    git_oid *ids;
    size_t count;
} commit_list;

/* A zeroed one is empty. */
typedef struct {
    commit_list commits;  /* those that the head reaches and no base does, the newest first */
    commit_list boundary; /* their parents that a base reaches */
    bool is_cut_off;      /* a parent of one is not here */
} history;

/* Zeros among the bases are passed over. */
PFMT_MUST_CHECK pfmt_status history_read(history *range, const repository *repo,
                                         const git_oid *head, const git_oid *bases,
                                         size_t base_count);
void history_release(history *range);

#endif
