/* Checking one change to a repository, as docs/git.md describes. */
#ifndef PFMT_GIT_RANGE_CHECK_H
#define PFMT_GIT_RANGE_CHECK_H

#include "git/checker.h"
#include "git/entry_set.h"
#include "git/history.h"
#include "git/policy.h"
#include "git/trees.h"

/* Zeros stand for no commit. */
typedef struct {
    git_oid base;
    git_oid head;        /* zeros for the index */
    git_oid policy_from; /* most often the base */
    git_oid accepted;    /* another commit whose history needs no check */
    git_oid judged;      /* a commit that is merged in, and whose files were checked there */
    bool takes_all;      /* as the option `all` */
    bool replaces;       /* the head takes the base's place, and is not merged into it */
    const char *topic;   /* in a hook: the branch that changes, unless it is the default; or NULL */
} pfmt_git_update;

/* Adds entries to the checker's report. */
PFMT_MUST_CHECK pfmt_status pfmt_checker_check_update(pfmt_checker *checker,
                                                      const pfmt_git_update *change);

/* Inspects a .pdm in git. Leaves `*reader` NULL if it is none, or is too broken to have a version.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_inspect(pfmt_reader **reader, pfmt_checker *checker,
                                             const git_oid *blob, const char *path,
                                             const git_oid *commit);

/*
 * A model's key version and release may not go down. Compares each .pdm among `files` with the
 * files of the base that the changes replace or remove.
 */
PFMT_MUST_CHECK pfmt_status pfmt_check_downgrades(pfmt_checker *checker,
                                                  const pfmt_entry_set *files,
                                                  const pfmt_git_changes *changes,
                                                  const git_oid *base);

/* Checks the files in the commits of `range` that neither `base` nor `head` has. */
PFMT_MUST_CHECK pfmt_status pfmt_check_history(pfmt_checker *checker, const pfmt_git_rules *rules,
                                               const pfmt_history *range, const git_tree *base,
                                               const git_tree *head);

#endif
