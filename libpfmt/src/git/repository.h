/* A git repository, as git's variables and the working folder choose it. Its objects are only read.
 */
#ifndef PFMT_GIT_REPOSITORY_H
#define PFMT_GIT_REPOSITORY_H

#include "failure.h"

#include <git2.h>

/* A zeroed one is closed. */
typedef struct {
    bool is_started;
    git_repository *git;
    git_odb *objects;
    git_config *config; /* a snapshot, which owns the strings that it gives */
    pfmt_error *error;
} repository;

PFMT_MUST_CHECK pfmt_status repository_open(repository *repo, pfmt_error *error);
void repository_close(repository *repo);

/* Passes on a result of libgit2. An object that is missing fails as PFMT_ERR_ABSENT. */
PFMT_MUST_CHECK pfmt_status repository_check(const repository *repo, int result,
                                             const char *action);

/* NULL if it is not set. */
const char *repository_setting(const repository *repo, const char *name);

/* The commit that a revision names. One that is not here fails as PFMT_ERR_ABSENT. */
PFMT_MUST_CHECK pfmt_status repository_resolve(git_oid *commit, const repository *repo,
                                               const char *revision);

/* HEAD's commit, or zeros before the first. */
PFMT_MUST_CHECK pfmt_status repository_head(git_oid *commit, const repository *repo);

/* The tree of a commit; NULL, which stands for an empty tree, for zeros. */
PFMT_MUST_CHECK pfmt_status repository_tree(git_tree **out, const repository *repo,
                                            const git_oid *commit);

/* The tree that a commit would get now. It exists only in memory. */
PFMT_MUST_CHECK pfmt_status repository_staged_tree(git_tree **out, const repository *repo);

typedef struct {
    char text[GIT_OID_HEXSZ + 1];
} commit_name;

commit_name repository_name(const git_oid *commit);

#endif
