/* Checking what a commit would bring. */
#ifndef PFMT_GIT_STAGED_CHECK_H
#define PFMT_GIT_STAGED_CHECK_H

#include "git/checker.h"

/*
 * Under `pre-commit run`, which commits nothing, it checks the range or the tree that is meant.
 * Only before a commit, as `is_hook` or that framework tells, may a model wait for its approvals.
 */
PFMT_MUST_CHECK pfmt_status pfmt_checker_check_staged(pfmt_checker *checker, bool is_hook);

#endif
