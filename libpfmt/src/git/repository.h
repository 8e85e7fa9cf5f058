/* A git repository, whose objects are only read. */
#ifndef PFMT_GIT_REPOSITORY_H
#define PFMT_GIT_REPOSITORY_H

#include "core/base/json.h"
#include "core/base/memory.h"

#include <git2.h>
#include <stdio.h>

/* A zeroed repository is closed. */
typedef struct {
    bool is_started;
    git_repository *git;
    git_odb *objects;
    git_config *config; /* a snapshot, which owns the strings that it gives */
    pfmt_error *error;  /* receives every failure; never NULL */
} pfmt_repository;

/* Without a `path`, git's variables and the working folder choose the repository. */
PFMT_MUST_CHECK pfmt_status pfmt_repository_open(pfmt_repository *repo, const char *path,
                                                 pfmt_error *error);
void pfmt_repository_close(pfmt_repository *repo);

/* Passes on a result of libgit2. An object that is missing fails as PFMT_ERR_ABSENT. */
PFMT_MUST_CHECK pfmt_status pfmt_repository_check(const pfmt_repository *repo, int result,
                                                  const char *action);

/* A value of git's config, or NULL if it is not set. */
const char *pfmt_repository_setting(const pfmt_repository *repo, const char *name);

/* The commit that a revision names. One that is not here fails as PFMT_ERR_ABSENT. */
PFMT_MUST_CHECK pfmt_status pfmt_repository_resolve(git_oid *commit, const pfmt_repository *repo,
                                                    const char *revision);

/* HEAD's commit, or zeros before the first. */
PFMT_MUST_CHECK pfmt_status pfmt_repository_head(git_oid *commit, const pfmt_repository *repo);

/* The tree of a commit; NULL, which stands for an empty tree, for zeros. */
PFMT_MUST_CHECK pfmt_status pfmt_repository_tree(git_tree **out, const pfmt_repository *repo,
                                                 const git_oid *commit);

/* The tree that a commit would get now. It exists only in memory. */
PFMT_MUST_CHECK pfmt_status pfmt_repository_staged_tree(git_tree **out,
                                                        const pfmt_repository *repo);

typedef struct {
    char text[GIT_OID_HEXSZ + 1];
} pfmt_git_id;

pfmt_git_id pfmt_git_id_text(const git_oid *commit);

#endif
