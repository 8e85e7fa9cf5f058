#include "git/refs.h"

#include <stdarg.h>

#define MAX_NAME_SIZE 1024

static bool parse_id(git_oid *id, const char *text)
{
    return strspn(text, "0123456789abcdef") == GIT_OID_HEXSZ &&
           (!text[GIT_OID_HEXSZ] || text[GIT_OID_HEXSZ] == '\n') && git_oid_fromstr(id, text) == 0;
}

static pfmt_status fail_no_commit(const pfmt_repository *repo, const char *revision)
{
    return pfmt_fail(repo->error, PFMT_ERR_USAGE, "\"%.200s\" does not name one commit", revision);
}

static pfmt_status find_object(git_oid *id, const pfmt_repository *repo, const char *revision)
{
    if (parse_id(id, revision))
        return PFMT_OK;
    if (*revision == '-')
        return fail_no_commit(repo, revision);
    pfmt_git_answer answer;
    const pfmt_git_call call = {repo->folder,
                                PFMT_GIT("rev-parse", "--verify", "--quiet", revision)};
    pfmt_status status = pfmt_git_try(&answer, call, repo->error);
    if (status == PFMT_OK && answer.code != 0)
        status = pfmt_fail_hint(repo->error, PFMT_ERR_ABSENT,
                                repo->is_shallow ? "fetch the history with `git fetch --unshallow`"
                                                 : "check the name, or fetch it with `git fetch`",
                                "cannot find the commit \"%.200s\"", revision);
    else if (status == PFMT_OK && !parse_id(id, answer.text))
        status = fail_no_commit(repo, revision);
    free(answer.text);
    return status;
}

pfmt_status pfmt_git_resolve(git_oid *commit, const pfmt_repository *repo, const char *revision)
{
    git_object *named = NULL, *peeled = NULL;
    char action[300];
    git_oid id;
    PFMT_TRY(find_object(&id, repo, revision));
    int result = git_object_lookup(&named, repo->git, &id, GIT_OBJECT_ANY);
    if (result == 0)
        result = git_object_peel(&peeled, named, GIT_OBJECT_COMMIT);
    if (result == 0)
        *commit = *git_object_id(peeled);
    git_object_free(peeled);
    git_object_free(named);
    if (result == GIT_EINVALIDSPEC || result == GIT_EPEEL)
        return fail_no_commit(repo, revision);
    snprintf(action, sizeof action, "find the commit \"%.200s\"", revision);
    return pfmt_repository_check(repo, result, action);
}

pfmt_status pfmt_git_find_commit(git_oid *commit, const pfmt_repository *repo, const char *format,
                                 ...)
{
    char name[MAX_NAME_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(name, sizeof name, format, arguments);
    va_end(arguments);
    *commit = (git_oid){0};
    const pfmt_status status = pfmt_git_resolve(commit, repo, name);
    return status == PFMT_ERR_ABSENT || status == PFMT_ERR_USAGE ? PFMT_OK : status;
}

static pfmt_status find_any_branch(git_oid *commit, const pfmt_repository *repo, const char *prefix)
{
    pfmt_git_answer answer;
    const pfmt_git_call call = {
        repo->folder, PFMT_GIT("for-each-ref", "--count=1", "--format=%(objectname)", prefix)};
    pfmt_status status = pfmt_git_ask(&answer, call, "list the branches", repo->error);
    if (status == PFMT_OK && answer.size > 0)
        status = pfmt_git_find_commit(commit, repo, "%.*s", GIT_OID_HEXSZ, answer.text);
    free(answer.text);
    return status;
}

typedef struct {
    char text[MAX_NAME_SIZE];
} ref_prefix;

static ref_prefix branches_of(const char *remote)
{
    ref_prefix prefix = {PFMT_BRANCH_PREFIX};
    if (remote)
        snprintf(prefix.text, sizeof prefix.text, "refs/remotes/%s/", remote);
    return prefix;
}

pfmt_status pfmt_git_find_named_default(git_oid *commit, const pfmt_repository *repo,
                                        const char *remote)
{
    const ref_prefix prefix = branches_of(remote);
    PFMT_TRY(pfmt_git_find_commit(commit, repo, "%sHEAD", remote ? prefix.text : ""));
    if (git_oid_is_zero(commit))
        PFMT_TRY(pfmt_git_find_commit(commit, repo, "%smain", prefix.text));
    if (git_oid_is_zero(commit))
        PFMT_TRY(pfmt_git_find_commit(commit, repo, "%smaster", prefix.text));
    return PFMT_OK;
}

pfmt_status pfmt_git_find_default_branch(git_oid *commit, const pfmt_repository *repo,
                                         const char *remote)
{
    PFMT_TRY(pfmt_git_find_named_default(commit, repo, remote));
    return git_oid_is_zero(commit) ? find_any_branch(commit, repo, branches_of(remote).text)
                                   : PFMT_OK;
}

pfmt_status pfmt_git_is_default_name(bool *is_default, const pfmt_repository *repo,
                                     const char *remote, const char *branch)
{
    const ref_prefix prefix = branches_of(remote);
    char head[2 * MAX_NAME_SIZE], line[2 * MAX_NAME_SIZE];
    pfmt_git_answer answer;
    snprintf(head, sizeof head, "%sHEAD", remote ? prefix.text : "");
    snprintf(line, sizeof line, "%s%s\n", prefix.text, branch);
    const pfmt_git_call call = {repo->folder, PFMT_GIT("symbolic-ref", "--quiet", head)};
    const pfmt_status status = pfmt_git_try(&answer, call, repo->error);
    *is_default = status == PFMT_OK && answer.code == 0
                      ? strcmp(answer.text, line) == 0
                      : strcmp(branch, "main") == 0 || strcmp(branch, "master") == 0;
    free(answer.text);
    return status;
}

bool pfmt_git_reaches(const pfmt_repository *repo, const git_oid *branch, const git_oid *commit)
{
    git_oid fork;
    return !git_oid_is_zero(branch) && (git_oid_equal(branch, commit) ||
                                        (git_merge_base(&fork, repo->git, branch, commit) == 0 &&
                                         git_oid_equal(&fork, commit)));
}
