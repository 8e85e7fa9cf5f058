#include "git/staged_check.h"

#include "git/policy.h"
#include "git/range_check.h"
#include "git/refs.h"

#include <unistd.h>

/* While `git merge` runs its hook, there is no MERGE_HEAD yet, but a variable for each commit. */
#define MERGE_VARIABLE "GITHEAD_"

static pfmt_status find_merged(git_oid *commit, const pfmt_repository *repo)
{
    for (char **variable = environ; !repo->folder && variable && *variable; variable++)
        if (pfmt_starts_with(*variable, MERGE_VARIABLE))
            return pfmt_git_find_commit(commit, repo, "%.*s", GIT_OID_HEXSZ,
                                        *variable + strlen(MERGE_VARIABLE));
    return pfmt_git_find_commit(commit, repo, "MERGE_HEAD");
}

/*
 * Whether the merged commit has passed a check already: it comes from this branch's upstream, or
 * from the default branch. A topic that is merged into the default branch has not.
 */
static pfmt_status is_judged(bool *judged, const pfmt_repository *repo, const git_oid *merged)
{
    static const char *const defaults[] = {"refs/heads/main",
                                           "refs/heads/master",
                                           "refs/remotes/origin/HEAD",
                                           "refs/remotes/origin/main",
                                           "refs/remotes/origin/master",
                                           "refs/remotes/upstream/HEAD",
                                           "refs/remotes/upstream/main",
                                           "refs/remotes/upstream/master",
                                           "@{upstream}"};
    *judged = false;
    for (size_t index = 0; !*judged && index < PFMT_COUNT_OF(defaults); index++) {
        git_oid branch;
        PFMT_TRY(pfmt_git_find_commit(&branch, repo, "%s", defaults[index]));
        *judged = pfmt_git_reaches(repo, &branch, merged);
    }
    return PFMT_OK;
}

static pfmt_status check_index(pfmt_checker *checker, bool takes_all, const char *topic)
{
    const pfmt_repository *repo = &checker->repo;
    pfmt_git_update change = {.takes_all = takes_all, .topic = topic};
    git_oid merged;
    bool judged = false;
    PFMT_TRY(pfmt_git_find_commit(&change.base, repo, "HEAD"));
    PFMT_TRY(find_merged(&merged, repo));
    if (!git_oid_is_zero(&merged))
        PFMT_TRY(is_judged(&judged, repo, &merged));
    if (judged)
        change.judged = merged;
    PFMT_TRY(
        pfmt_git_choose_policy_commit(&change.policy_from, repo, &change.base, &change.judged));
    return pfmt_checker_check_update(checker, &change);
}

static pfmt_status check_commit(pfmt_checker *checker)
{
    const pfmt_repository *repo = &checker->repo;
    const pfmt_git_call call = {repo->folder, PFMT_GIT("symbolic-ref", "--quiet", "HEAD")};
    pfmt_git_answer head;
    const char *branch = NULL;
    bool is_default = false;
    pfmt_status status = pfmt_git_try(&head, call, repo->error);
    if (status == PFMT_OK && head.code == 0 && pfmt_starts_with(head.text, PFMT_BRANCH_PREFIX)) {
        head.text[strcspn(head.text, "\n")] = '\0';
        branch = head.text + strlen(PFMT_BRANCH_PREFIX);
    }
    if (branch)
        status = pfmt_git_is_default_name(&is_default, repo, "origin", branch);
    if (status == PFMT_OK)
        status = check_index(checker, false, is_default ? NULL : branch);
    free(head.text);
    return status;
}

/*
 * The framework tells of a range, but not of --all-files. Git names the index for the hooks of a
 * commit, so without that variable no commit is under way, and the whole tree is checked.
 */
pfmt_status pfmt_checker_check_staged(pfmt_checker *checker, bool is_hook)
{
    const bool is_under_framework = !checker->options.repository && getenv("PRE_COMMIT");
    const char *from = getenv("PRE_COMMIT_FROM_REF"), *to = getenv("PRE_COMMIT_TO_REF");
    if (!is_under_framework || !from || !to) {
        const bool is_commit = is_under_framework ? getenv("GIT_INDEX_FILE") != NULL : is_hook;
        return is_commit ? check_commit(checker) : check_index(checker, is_under_framework, NULL);
    }
    pfmt_git_update change = {0};
    PFMT_TRY(pfmt_git_resolve(&change.base, &checker->repo, from));
    PFMT_TRY(pfmt_git_resolve(&change.head, &checker->repo, to));
    change.policy_from = change.base;
    return pfmt_checker_check_update(checker, &change);
}
