/* A file that one commit adds and a later one removes can still be checked out from the history. */
#ifndef PFMT_GIT_HISTORY_CHECK_H
#define PFMT_GIT_HISTORY_CHECK_H

#include "git/history.h"
#include "git/policy.h"

/* Checks the files in the commits of `range` that neither `base` nor `head` has. */
PFMT_MUST_CHECK pfmt_status pfmt_check_history(pfmt_checker *checker, const pfmt_git_rules *rules,
                                               const pfmt_history *range, const git_tree *base,
                                               const git_tree *head);

#endif
