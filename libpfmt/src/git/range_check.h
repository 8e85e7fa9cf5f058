/* One change to a repository, judged as docs/git.md says. */
#ifndef PFMT_GIT_RANGE_CHECK_H
#define PFMT_GIT_RANGE_CHECK_H

#include "git/policy.h"
#include "reporting.h"

/* Zeros stand for no commit. */
typedef struct {
    git_oid base;
    git_oid head;        /* zeros for the index */
    git_oid policy_from; /* most often the base */
    git_oid accepted;    /* another commit whose history needs no check */
    bool replaces;       /* the head takes the base's place, and is not merged into it */
} proposal;

/* The rules of a commit, unless --policy or the setting pfmt.policy names others. With none, the
 * user's own. */
PFMT_MUST_CHECK pfmt_status checking_load_rules(repository_rules *rules, session *run,
                                                const git_oid *commit);

/* These add to the result's files. */
PFMT_MUST_CHECK pfmt_status checking_run(session *run, const proposal *change);
PFMT_MUST_CHECK pfmt_status checking_run_staged(session *run);

#endif
