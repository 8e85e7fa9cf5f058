#include "git/pre_push.h"

#include "git/range_check.h"

#include <stdlib.h>

static bool find_ref(git_oid *commit, const repository *repo, const char *remote,
                     const char *branch)
{
    char name[1024];
    snprintf(name, sizeof name, "%s%s/%s", remote ? "refs/remotes/" : "refs/heads",
             remote ? remote : "", branch);
    return git_reference_name_to_id(commit, repo->git, name) == 0;
}

/* Zeros if the other side, as far as is known here, has no branch yet. */
static git_oid find_default_branch(const repository *repo, const char *remote)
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

static pfmt_status find_policy(tree_file *file, const repository *repo, const git_oid *commit)
{
    git_tree *tree;
    TRY(repository_tree(&tree, repo, commit));
    *file = tree_find(tree, POLICY_PATH);
    git_tree_free(tree);
    return PFMT_OK;
}

/* A branch that has not changed the policy since it left the default branch follows that one's. */
static pfmt_status choose_policy(proposal *change, const repository *repo)
{
    git_oid fork;
    tree_file own, inherited, current;
    change->policy_from = change->base;
    if (git_oid_is_zero(&change->accepted) ||
        git_merge_base(&fork, repo->git, &change->base, &change->accepted) != 0)
        return PFMT_OK;
    TRY(find_policy(&own, repo, &change->base));
    TRY(find_policy(&inherited, repo, &fork));
    TRY(find_policy(&current, repo, &change->accepted));
    if (tree_file_equal(own, inherited) && current.mode)
        change->policy_from = change->accepted;
    return PFMT_OK;
}

static bool is_zeros(const char *id)
{
    return !id[strspn(id, "0")];
}

static bool holds(const repository *repo, const git_oid *branch, const git_oid *commit)
{
    git_oid fork;
    return !git_oid_is_zero(branch) && git_merge_base(&fork, repo->git, branch, commit) == 0 &&
           git_oid_equal(&fork, commit);
}

static pfmt_status check_update(session *run, const char *remote, const char *old, const char *new)
{
    const repository *repo = &run->repo;
    proposal change = {.accepted = find_default_branch(repo, remote), .replaces = !is_zeros(old)};
    if (is_zeros(new))
        return PFMT_OK;
    const pfmt_status status = repository_resolve(&change.head, repo, new);
    if (status == PFMT_ERR_USAGE) {
        session_warn(run, "%s is a tag of no commit, which no branch can get, and was not checked",
                     new);
        return PFMT_OK;
    }
    TRY(status);
    change.base = change.accepted;
    if (change.replaces)
        TRY(repository_resolve(&change.base, repo, old));
    /* A new name for a commit that the default branch has brings nothing. */
    else if (holds(repo, &change.base, &change.head))
        return PFMT_OK;
    TRY(choose_policy(&change, repo));
    return checking_run(run, &change);
}

/* pre-receive has "OLD NEW REF". pre-push has "LOCAL-REF NEW REF OLD", where the first can hold
 * spaces. */
static pfmt_status check_line(session *run, const char *remote, char *line)
{
    const char *words[3] = {NULL, NULL, line};
    for (int index = 0; index < (remote ? 3 : 2); index++) {
        char *space = strrchr(line, ' ');
        if (!space)
            return usage_error(&run->error, "the hook's input is not as git writes it");
        *space = '\0';
        words[index] = space + 1;
    }
    return remote ? check_update(run, remote, words[0], words[2])
                  : check_update(run, NULL, words[2], words[1]);
}

pfmt_status pushing_check(session *run, const char *remote, const char *lines)
{
    char *copy = strdup(lines), *rest = copy;
    pfmt_status status = copy ? PFMT_OK : fail_for_memory(&run->error);
    for (char *line; status == PFMT_OK && (line = strsep(&rest, "\n"));)
        status = *line ? check_line(run, remote, line) : PFMT_OK;
    free(copy);
    return status;
}

pfmt_status pushing_check_from_variables(session *run)
{
    const char *remote = getenv("PRE_COMMIT_REMOTE_NAME"),
               *ref = getenv("PRE_COMMIT_REMOTE_BRANCH");
    const char *new = getenv("PRE_COMMIT_TO_REF");
    git_oid old;
    new = new ? new : getenv("PRE_COMMIT_LOCAL_BRANCH");
    if (!remote || !ref || !new)
        return usage_error(&run->error,
                           "pre-push is run by git, or by the pre-commit framework during a push");
    const bool is_known = strncmp(ref, "refs/heads/", strlen("refs/heads/")) == 0 &&
                          find_ref(&old, &run->repo, remote, ref + strlen("refs/heads/"));
    return check_update(run, remote, is_known ? repository_name(&old).text : "0", new);
}
