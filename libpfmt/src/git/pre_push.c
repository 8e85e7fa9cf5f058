#include "git/pre_push.h"

#include "git/policy.h"
#include "git/range_check.h"
#include "git/refs.h"
#include "git/staged_check.h"

#define BRANCH_PREFIX "refs/heads/"

static bool is_zeros(const char *id)
{
    return !id[strspn(id, "0")];
}

/*
 * The commit that a ref has on the other side. If someone else has moved it since our last fetch,
 * that commit is not here, and the last one that we know stands in. This may give zeros.
 */
static pfmt_status find_old(git_oid *commit, const pfmt_repository *repo, const char *remote,
                            const char *ref, const char *old)
{
    *commit = (git_oid){0};
    if (old && is_zeros(old))
        return PFMT_OK;
    if (old)
        PFMT_TRY(pfmt_git_find_commit(commit, repo, "%s", old));
    if (!git_oid_is_zero(commit) || !remote ||
        strncmp(ref, BRANCH_PREFIX, strlen(BRANCH_PREFIX)) != 0)
        return PFMT_OK;
    return pfmt_git_find_commit(commit, repo, "refs/remotes/%s/%s", remote,
                                ref + strlen(BRANCH_PREFIX));
}

/* A branch that follows the default branch's policy need not answer for what it merges from there.
 */
static void note_merged(pfmt_git_update *change, const pfmt_repository *repo)
{
    git_oid merged;
    if (!git_oid_equal(&change->base, &change->accepted) &&
        git_oid_equal(&change->policy_from, &change->accepted) &&
        git_merge_base(&merged, repo->git, &change->head, &change->accepted) == 0 &&
        !pfmt_git_reaches(repo, &change->base, &merged))
        change->judged = merged;
}

/* `old` is NULL if the caller does not know it. */
static pfmt_status check_update(pfmt_checker *checker, const char *remote, const char *ref,
                                const char *old, const char *new)
{
    const pfmt_repository *repo = &checker->repo;
    pfmt_git_update change = {0};
    if (is_zeros(new))
        return PFMT_OK;
    const pfmt_status status = pfmt_git_resolve(&change.head, repo, new);
    if (status == PFMT_ERR_USAGE) {
        pfmt_job_notice(&checker->job,
                        "%s is a tag of no commit, which no branch can get, and was not checked",
                        new);
        return PFMT_OK;
    }
    PFMT_TRY(status);
    PFMT_TRY(pfmt_git_find_default_branch(&change.accepted, repo, remote));
    PFMT_TRY(find_old(&change.base, repo, remote, ref, old));
    change.replaces = !git_oid_is_zero(&change.base);
    /* A new name for a commit that the default branch has brings nothing. */
    if (!change.replaces && pfmt_git_reaches(repo, &change.accepted, &change.head))
        return PFMT_OK;
    if (!change.replaces)
        change.base = change.accepted;
    /* A first push has no policy to obey, and could set any with a commit of its own. */
    if (git_oid_is_zero(&change.base)) {
        change.policy_from = change.head;
    } else {
        PFMT_TRY(pfmt_git_choose_policy_source(&change.policy_from, repo, &change.base,
                                               &change.accepted));
        note_merged(&change, repo);
    }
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
    return remote ? check_update(checker, remote, words[1], words[0], words[2])
                  : check_update(checker, NULL, words[0], words[2], words[1]);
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
    new = new ? new : getenv("PRE_COMMIT_LOCAL_BRANCH");
    if (!remote && getenv("PRE_COMMIT"))
        return pfmt_checker_check_staged(
            checker); /* as in `pre-commit run --hook-stage pre-push` */
    if (!remote || !ref || !new)
        return pfmt_fail(&checker->error, PFMT_ERR_USAGE,
                         "pre-push is run by git, or by the pre-commit framework during a push");
    return check_update(checker, remote, ref, NULL, new);
}
