/* Checking some files of one tree under one policy. */
#ifndef PFMT_GIT_FILE_CHECK_H
#define PFMT_GIT_FILE_CHECK_H

#include "git/entry_set.h"
#include "git/policy.h"

typedef struct {
    pfmt_checker *checker;
    const pfmt_git_rules *rules;
    const git_tree *tree;
    git_oid commit;      /* zeros for the index */
    const git_tree *tip; /* for an earlier commit's tree: the head, where shards may arrive later */
    pfmt_entry_set *files; /* receives the entry of each model */
} pfmt_file_check;

/*
 * Checks the files that the changes put into the tree, and the models and signatures that depend on
 * the changed files.
 */
PFMT_MUST_CHECK pfmt_status pfmt_check_files(const pfmt_file_check *wanted,
                                             const pfmt_git_changes *changes);

/* Adds an entry for each signature, present or missing, whose verdict the changes can alter. */
PFMT_MUST_CHECK pfmt_status pfmt_check_signatures(const pfmt_file_check *wanted,
                                                  const pfmt_git_changes *changes);

#endif
