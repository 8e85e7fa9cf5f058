/* A git repository. Git finds it and reads its config; libgit2 reads its objects, and nothing else.
 */
#ifndef PFMT_GIT_REPOSITORY_H
#define PFMT_GIT_REPOSITORY_H

#include "core/base/json.h"
#include "core/base/memory.h"
#include "git/command.h"

#include <git2.h>
#include <stdio.h>

/* A zeroed repository is closed. */
typedef struct {
    const char *folder; /* as in pfmt_git_call */
    bool is_started;
    bool is_bare;
    bool is_shallow;
    char *common_folder; /* what all worktrees share: usually the first one's .git */
    pfmt_git_answer config;
    git_repository *git; /* knows only the objects */
    git_odb *objects;
    pfmt_error *error; /* receives every failure; never NULL */
    pfmt_job *job;     /* set these two before anything is fetched */
    pfmt_patience *patience;
} pfmt_repository;

/* Without a `path`, git's variables and the working folder choose the repository. */
PFMT_MUST_CHECK pfmt_status pfmt_repository_open(pfmt_repository *repo, const char *path,
                                                 pfmt_error *error);
void pfmt_repository_close(pfmt_repository *repo);

/* Passes on a result of libgit2. An object that is missing fails as PFMT_ERR_ABSENT. */
PFMT_MUST_CHECK pfmt_status pfmt_repository_check(const pfmt_repository *repo, int result,
                                                  const char *action);

/* Sets `*out`, which the caller frees, to where a file of the repository lies, such as "hooks". */
PFMT_MUST_CHECK pfmt_status pfmt_repository_path(char **out, const pfmt_repository *repo,
                                                 const char *name);

/* A value of git's config, or NULL if it is not set. `name` is in the case that git prints. */
const char *pfmt_repository_setting(const pfmt_repository *repo, const char *name);
bool pfmt_repository_flag(const pfmt_repository *repo, const char *name);

typedef struct {
    char text[256];
} pfmt_remote_name;

/*
 * Finds the next remote that has this member in the config, such as "url". `*position` starts at 0.
 * Returns false past the last.
 */
bool pfmt_repository_next_remote(pfmt_remote_name *name, size_t *position,
                                 const pfmt_repository *repo, const char *member);

typedef struct {
    char text[GIT_OID_HEXSZ + 1];
} pfmt_git_id;

pfmt_git_id pfmt_git_id_text(const git_oid *commit);

#endif
