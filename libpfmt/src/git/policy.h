/* A policy with its rules for a repository (docs/git.md). */
#ifndef PFMT_GIT_POLICY_H
#define PFMT_GIT_POLICY_H

#include "git/checker.h"
#include "git/trees.h"

#define PFMT_POLICY_PATH "pfmt-policy.json"

/* Zeroed rules are empty. */
typedef struct {
    const pfmt_policy *policy;
    pfmt_policy *owned;     /* the same policy, unless it is the caller's */
    const json_t *settings; /* the policy's "repository", or NULL */
    git_oid id;             /* of a committed policy; otherwise zeros */
    bool is_own_trust;      /* no policy was found, so the user's keyring stands in */
} pfmt_git_rules;

/* Loads a committed policy file. `commit` is as for pfmt_git_content_open. */
PFMT_MUST_CHECK pfmt_status pfmt_git_rules_load(pfmt_git_rules *rules, const pfmt_repository *repo,
                                                pfmt_git_file file, const git_oid *commit);

/*
 * Takes the first policy that there is: the caller's, the one that the setting pfmt.policy names,
 * the one in `commit`, and the user's own trust.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_rules_choose(pfmt_git_rules *rules, pfmt_checker *checker,
                                                  const git_oid *commit);

/*
 * Chooses the commit whose policy applies to a change of `base`. A branch that has not changed the
 * policy since it forked from `accepted` follows the policy there. `accepted` may be zeros.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_choose_policy_commit(git_oid *commit,
                                                          const pfmt_repository *repo,
                                                          const git_oid *base,
                                                          const git_oid *accepted);

/* Passes on the status of loading a policy. A bad policy is wrong usage, and no verdict on a model.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_blame_policy(pfmt_status status, pfmt_error *error);
void pfmt_git_rules_release(pfmt_git_rules *rules);

bool pfmt_git_rules_ignore(const pfmt_git_rules *rules, const char *path);
bool pfmt_git_rules_want_signed(const pfmt_git_rules *rules, const char *path);
bool pfmt_git_rules_allow_format(const pfmt_git_rules *rules, const char *format);
bool pfmt_git_rules_check_history(const pfmt_git_rules *rules);

/* Whether the hooks let a model wait for its approvals on this branch. */
bool pfmt_git_rules_is_review_branch(const pfmt_git_rules *rules, const char *branch);

/* The first pattern for such branches, or NULL if there is none. */
const char *pfmt_git_rules_review_branch(const pfmt_git_rules *rules);

/* The most bytes that a model may have. */
double pfmt_git_rules_size_limit(const pfmt_git_rules *rules, bool is_in_lfs);

#endif
