#include "git/fetch.h"

#include <inttypes.h>
#include <unistd.h>

static bool may_fetch(void)
{
    const char *forbids = getenv("GIT_NO_LAZY_FETCH");
    return !forbids || !*forbids || strcmp(forbids, "0") == 0 || strcmp(forbids, "false") == 0;
}

static pfmt_status run_quietly(const pfmt_repository *repo, const char *const *words,
                               const char *input)
{
    pfmt_git_answer answer;
    const pfmt_status status =
        pfmt_git_try(&answer, (pfmt_git_call){repo->folder, words, input, true}, repo->error);
    free(answer.text);
    return status;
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
    const pfmt_status status = *lines ? run_quietly(repo, words, lines) : PFMT_OK;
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
static pfmt_status smudge(const pfmt_repository *repo, const char *remote, const char *pointer)
{
    char choice[sizeof(pfmt_remote_name) + 32];
    snprintf(choice, sizeof choice, "remote.lfsdefault=%s", remote);
    return run_quietly(repo,
                       PFMT_GIT("-c", "lfs.fetchinclude=", "-c", "lfs.fetchexclude=", "-c", choice,
                                "lfs", "smudge"),
                       pointer);
}

pfmt_status pfmt_git_fetch_large_file(const pfmt_repository *repo, const char *sha256,
                                      uint64_t size, const char *path)
{
    char pointer[256];
    pfmt_remote_name remote;
    snprintf(pointer, sizeof pointer,
             "version https://git-lfs.github.com/spec/v1\noid sha256:%s\nsize %" PRIu64 "\n",
             sha256, size);
    for (size_t position = 0; may_fetch() && access(path, F_OK) != 0 &&
                              pfmt_repository_next_remote(&remote, &position, repo, "url");)
        PFMT_TRY(smudge(repo, remote.text, pointer));
    return PFMT_OK;
}
