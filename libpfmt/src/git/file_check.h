/* Some files of one tree, judged under one policy. */
#ifndef PFMT_GIT_FILE_CHECK_H
#define PFMT_GIT_FILE_CHECK_H

#include "git/policy.h"
#include "reporting.h"

typedef struct {
    session *run;
    const repository_rules *rules;
    const git_tree *tree;
    git_oid commit; /* zeros for the index */
    const git_tree
        *tip;      /* if the tree is that of an earlier commit: where its shards may yet arrive */
    json_t *files; /* receives the report of each model, by its path */
} judgement;

/* Judges what the changes put into the tree, and the models there that depend on those files. */
PFMT_MUST_CHECK pfmt_status judging_run(const judgement *wanted, const tree_changes *changes);

#endif
