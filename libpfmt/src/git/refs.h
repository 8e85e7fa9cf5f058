/* From names to commits. */
#ifndef PFMT_GIT_REFS_H
#define PFMT_GIT_REFS_H

#include "git/repository.h"

#define PFMT_BRANCH_PREFIX "refs/heads/"

/* The commit that a revision names. One that is not here fails as PFMT_ERR_ABSENT. */
PFMT_MUST_CHECK pfmt_status pfmt_git_resolve(git_oid *commit, const pfmt_repository *repo,
                                             const char *revision);

/* Like pfmt_git_resolve, but gives zeros if the name leads to no commit, as HEAD does at first. */
PFMT_PRINTF(3, 4)
PFMT_MUST_CHECK pfmt_status pfmt_git_find_commit(git_oid *commit, const pfmt_repository *repo,
                                                 const char *format, ...);

/*
 * The default branch of a remote as it was last fetched, or with NULL, of this repository. If no
 * branch has a usual name, any branch stands in; with no branch at all, the result is zeros.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_find_default_branch(git_oid *commit,
                                                         const pfmt_repository *repo,
                                                         const char *remote);

/* Like that, but no branch stands in. */
PFMT_MUST_CHECK pfmt_status pfmt_git_find_named_default(git_oid *commit,
                                                        const pfmt_repository *repo,
                                                        const char *remote);

/*
 * Whether the HEAD of a remote, or with NULL of this repository, names this branch; or if that is
 * not known, it has a usual name.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_is_default_name(bool *is_default, const pfmt_repository *repo,
                                                     const char *remote, const char *branch);

/* Whether `commit` is `branch` or one of its ancestors. `branch` may be zeros. */
bool pfmt_git_reaches(const pfmt_repository *repo, const git_oid *branch, const git_oid *commit);

#endif
