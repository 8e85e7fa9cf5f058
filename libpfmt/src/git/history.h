/* The commits of a range. libgit2's own walk fails where a shallow clone ends. */
#ifndef PFMT_GIT_HISTORY_H
#define PFMT_GIT_HISTORY_H

#include "git/repository.h"

typedef struct {
    git_oid *ids;
    size_t count;
} pfmt_commit_list;

/* A zeroed history is empty. */
typedef struct {
    pfmt_commit_list commits;  /* that the head reaches and no base does, the newest first */
    pfmt_commit_list boundary; /* their parents that a base reaches */
    bool is_cut_off;           /* the parent of some commit is missing */
} pfmt_history;

/* Zeros among the bases are passed over. */
PFMT_MUST_CHECK pfmt_status pfmt_history_read(pfmt_history *range, const pfmt_repository *repo,
                                              const git_oid *head, const git_oid *bases,
                                              size_t base_count);
void pfmt_history_release(pfmt_history *range);

#endif
