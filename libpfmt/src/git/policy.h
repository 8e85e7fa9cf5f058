/* A policy with its rules for a repository (docs/git.md). */
#ifndef PFMT_GIT_POLICY_H
#define PFMT_GIT_POLICY_H

#include "git/trees.h"

#include <pfmt/policy.h>

#define POLICY_PATH "pfmt-policy.json"

/* A zeroed one is empty. */
typedef struct {
    pfmt_policy *policy;
    json_t *document;
    const json_t *settings; /* its "repository", or NULL */
} repository_rules;

/* This takes over the policy, even if it fails. */
PFMT_MUST_CHECK pfmt_status rules_adopt(repository_rules *rules, pfmt_policy *policy,
                                        pfmt_error *error);

/* `commit` is as for content_open. */
PFMT_MUST_CHECK pfmt_status rules_load(repository_rules *rules, const repository *repo,
                                       tree_file file, const git_oid *commit);
void rules_release(repository_rules *rules);

bool rules_ignore(const repository_rules *rules, const char *path);
bool rules_want_signed(const repository_rules *rules, const char *path);
bool rules_allow_format(const repository_rules *rules, const char *format);
bool rules_check_history(const repository_rules *rules);

/* The most bytes that a model may have. */
double rules_size_limit(const repository_rules *rules, bool is_in_lfs);

#endif
