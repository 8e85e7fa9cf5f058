/* A ref can name a file or a folder by itself, with no commit, and a push uploads that too. */
#ifndef PFMT_GIT_OBJECT_CHECK_H
#define PFMT_GIT_OBJECT_CHECK_H

#include "git/checker.h"

/*
 * Checks the blob or the tree that `id` leads to, under the policy of the commit `policy_from`. A
 * blob is named after the last part of `ref`.
 */
PFMT_MUST_CHECK pfmt_status pfmt_check_object(pfmt_checker *checker, const char *id,
                                              const char *ref, const git_oid *policy_from);

#endif
