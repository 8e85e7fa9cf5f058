#include "git/pre_push.h"

#include "git/policy.h"
#include "git/range_check.h"

#include <stdlib.h>

static bool find_ref(git_oid *commit, const pfmt_repository *repo, const char *remote,
                     const char *branch)
{
    char name[1024];
    snprintf(name, sizeof name, "%s%s/%s", remote ? "refs/remotes/" : "refs/heads",
             remote ? remote : "", branch);
    return git_reference_name_to_id(commit, repo->git, name) == 0;
}

/* Returns zeros if the other side has no branch yet, as far as this repository knows. */
static git_oid find_default_branch(const pfmt_repository *repo, const char *remote)
{
    git_oid commit;
    git_reference_iterator *branches;
    const char *name;
    char pattern[1024];
    if ((remote ? find_ref(&commit, repo, remote, "HEAD")
                : git_reference_name_to_id(&commit, repo->git, "HEAD") == 0) ||
        find_ref(&commit, repo, remote, "main") || find_ref(&commit, repo, remote, "master"))
        return commit;
    snprintf(pattern, sizeof pattern, "%s%s/*", remote ? "refs/remotes/" : "refs/heads",
             remote ? remote : "");
    if (git_reference_iterator_glob_new(&branches, repo->git, pattern) != 0)
        return (git_oid){0};
    const bool is_found = git_reference_next_name(&name, branches) == 0 &&
                          git_reference_name_to_id(&commit, repo->git, name) == 0;
    git_reference_iterator_free(branches);
    return is_found ? commit : (git_oid){0};
}

static pfmt_status find_policy(pfmt_git_file *file, const pfmt_repository *repo,
                               const git_oid *commit)
{
    git_tree *tree;
    PFMT_TRY(pfmt_repository_tree(&tree, repo, commit));
    *file = pfmt_git_find_file(tree, PFMT_POLICY_PATH);
    git_tree_free(tree);
    return PFMT_OK;
}

/* A branch that has not changed the policy since it forked follows the default branch's policy. */
static pfmt_status choose_policy(pfmt_git_update *change, const pfmt_repository *repo)
{
    git_oid fork;
    pfmt_git_file own, inherited, current;
    change->policy_from = change->base;
    if (git_oid_is_zero(&change->accepted) ||
        git_merge_base(&fork, repo->git, &change->base, &change->accepted) != 0)
        return PFMT_OK;
    PFMT_TRY(find_policy(&own, repo, &change->base));
    PFMT_TRY(find_policy(&inherited, repo, &fork));
    PFMT_TRY(find_policy(&current, repo, &change->accepted));
    if (pfmt_git_file_equal(own, inherited) && current.mode)
        change->policy_from = change->accepted;
    return PFMT_OK;
}

static bool is_zeros(const char *id)
{
    return !id[strspn(id, "0")];
}

static bool holds(const pfmt_repository *repo, const git_oid *branch, const git_oid *commit)
{
    git_oid fork;
    return !git_oid_is_zero(branch) && git_merge_base(&fork, repo->git, branch, commit) == 0 &&
           git_oid_equal(&fork, commit);
}

static pfmt_status check_update(pfmt_checker *checker, const char *remote, const char *old,
                                const char *new)
{
    const pfmt_repository *repo = &checker->repo;
    pfmt_git_update change = {.accepted = find_default_branch(repo, remote),
                              .replaces = !is_zeros(old)};
    if (is_zeros(new))
        return PFMT_OK;
    const pfmt_status status = pfmt_repository_resolve(&change.head, repo, new);
    if (status == PFMT_ERR_USAGE) {
        pfmt_job_notice(&checker->job,
                        "%s is a tag of no commit, which no branch can get, and was not checked",
                        new);
        return PFMT_OK;
    }
    PFMT_TRY(status);
    change.base = change.accepted;
    if (change.replaces)
        PFMT_TRY(pfmt_repository_resolve(&change.base, repo, old));
    /* A new name for a commit that the default branch has brings nothing. */
    else if (holds(repo, &change.base, &change.head))
        return PFMT_OK;
    PFMT_TRY(choose_policy(&change, repo));
    return pfmt_checker_check_update(checker, &change);
}

/* pre-receive has "OLD NEW REF". pre-push has "LOCAL-REF NEW REF OLD", where the first can hold
 * spaces. */
static pfmt_status check_line(pfmt_checker *checker, const char *remote, char *line)
{
    const char *words[3] = {NULL, NULL, line};
    for (int index = 0; index < (remote ? 3 : 2); index++) {
        char *space = strrchr(line, ' ');
        if (!space)
            return pfmt_fail(&checker->error, PFMT_ERR_USAGE,
                             "the hook's input is not as git writes it");
        *space = '\0';
        words[index] = space + 1;
    }
    return remote ? check_update(checker, remote, words[0], words[2])
                  : check_update(checker, NULL, words[2], words[1]);
}

pfmt_status pfmt_check_push(pfmt_checker *checker, const char *remote, const char *lines)
{
    char *copy = strdup(lines), *rest = copy;
    pfmt_status status = copy ? PFMT_OK : pfmt_fail_memory(&checker->error);
    for (char *line; status == PFMT_OK && (line = strsep(&rest, "\n"));)
        status = *line ? check_line(checker, remote, line) : PFMT_OK;
    free(copy);
    return status;
}

pfmt_status pfmt_check_push_from_variables(pfmt_checker *checker)
{
    const char *remote = getenv("PRE_COMMIT_REMOTE_NAME"),
               *ref = getenv("PRE_COMMIT_REMOTE_BRANCH");
    const char *new = getenv("PRE_COMMIT_TO_REF");
    git_oid old;
    new = new ? new : getenv("PRE_COMMIT_LOCAL_BRANCH");
    if (!remote || !ref || !new)
        return pfmt_fail(&checker->error, PFMT_ERR_USAGE,
                         "pre-push is run by git, or by the pre-commit framework during a push");
    const bool is_known = strncmp(ref, "refs/heads/", strlen("refs/heads/")) == 0 &&
                          find_ref(&old, &checker->repo, remote, ref + strlen("refs/heads/"));
    return check_update(checker, remote, is_known ? pfmt_git_id_text(&old).text : "0", new);
}
