#include "git/fetch.h"

#include <inttypes.h>
#include <unistd.h>

static bool may_fetch(void)
{
    const char *forbids = getenv("GIT_NO_LAZY_FETCH");
    return !forbids || !*forbids || strcmp(forbids, "0") == 0 || strcmp(forbids, "false") == 0;
}

/* What arrives grows in the files below `storage` that the pattern `files` names. */
static pfmt_status download(const pfmt_repository *repo, const char *const *words,
                            const char *input, const char *storage, const char *files)
{
    if (pfmt_patience_has_given_up(repo->patience))
        return PFMT_OK;
    char *pattern = malloc(2 * strlen(storage) + strlen(files) + 1), *end = pattern;
    if (!pattern)
        return pfmt_fail_memory(repo->error);
    for (; *storage; *end++ = *storage++)
        if (strchr("*?[]{},\\", *storage))
            *end++ = '\\';
    memcpy(end, files, strlen(files) + 1);
    pfmt_git_answer answer;
    const pfmt_git_call call = {repo->folder, words,          input,  true,
                                repo->job,    repo->patience, pattern};
    const pfmt_status status = pfmt_git_try(&answer, call, repo->error);
    free(answer.text);
    free(pattern);
    if (status != PFMT_ERR_IO || !pfmt_patience_has_given_up(repo->patience))
        return status;
    pfmt_job_notice(repo->job, "git %s, so nothing more is fetched", repo->error->message);
    return PFMT_OK;
}

/* These are the options with which git itself fetches a missing object. */
static pfmt_status fetch_from(const pfmt_repository *repo, const char *remote, const git_oid *ids,
                              size_t count)
{
    char *lines = pfmt_allocate(count + 1, GIT_OID_HEXSZ + 1), *end = lines;
    if (!lines)
        return pfmt_fail_memory(repo->error);
    for (size_t index = 0; index < count; index++)
        if (!git_odb_exists(repo->objects, &ids[index]))
            end = stpcpy(stpcpy(end, pfmt_git_id_text(&ids[index]).text), "\n");
    const char *const *words =
        PFMT_GIT("-c", "fetch.negotiationAlgorithm=noop", "fetch", "--quiet", "--no-tags",
                 "--no-write-fetch-head", "--no-auto-gc", "--recurse-submodules=no",
                 "--filter=blob:none", "--stdin", "--", remote);
    const pfmt_status status =
        *lines ? download(repo, words, lines, repo->common_folder, "/objects/pack/tmp_*") : PFMT_OK;
    free(lines);
    return status;
}

pfmt_status pfmt_git_fetch_objects(const pfmt_repository *repo, const git_oid *ids, size_t count)
{
    const char *older_form = pfmt_repository_setting(repo, "extensions.partialclone");
    pfmt_remote_name remote;
    if (!may_fetch())
        return PFMT_OK;
    for (size_t position = 0; pfmt_repository_next_remote(&remote, &position, repo, "promisor");)
        PFMT_TRY(fetch_from(repo, remote.text, ids, count));
    return older_form ? fetch_from(repo, older_form, ids, count) : PFMT_OK;
}

/*
 * `git lfs fetch` takes commits and patterns. The smudge filter takes exactly one object, and
 * stores it on its way. The empty lists outrank those of .lfsconfig.
 */
static pfmt_status smudge(const pfmt_repository *repo, const char *remote, const char *pointer,
                          const char *storage)
{
    char choice[sizeof(pfmt_remote_name) + 32];
    snprintf(choice, sizeof choice, "remote.lfsdefault=%s", remote);
    return download(repo,
                    PFMT_GIT("-c", "lfs.fetchinclude=", "-c", "lfs.fetchexclude=", "-c", choice,
                             "lfs", "smudge"),
                    pointer, storage, "/{incomplete,tmp}/*");
}

pfmt_status pfmt_git_fetch_large_file(const pfmt_repository *repo, const char *sha256,
                                      uint64_t size, const char *storage, const char *path)
{
    char pointer[256];
    pfmt_remote_name remote;
    snprintf(pointer, sizeof pointer,
             "version https://git-lfs.github.com/spec/v1\noid sha256:%s\nsize %" PRIu64 "\n",
             sha256, size);
    for (size_t position = 0; may_fetch() && access(path, F_OK) != 0 &&
                              pfmt_repository_next_remote(&remote, &position, repo, "url");)
        PFMT_TRY(smudge(repo, remote.text, pointer, storage));
    return PFMT_OK;
}
