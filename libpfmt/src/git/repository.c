#include "git/repository.h"

#include <git2/sys/mempack.h>
#include <git2/sys/odb_backend.h>
#include <stdlib.h>

#define ALTERNATES "GIT_ALTERNATE_OBJECT_DIRECTORIES"
#define IN_MEMORY_FIRST 999

/* libgit2 refuses to open with the first two set, and misreads the third where git quotes a path.
 */
static const char *const hidden_variables[] = {"GIT_WORK_TREE", "GIT_COMMON_DIR", ALTERNATES};
#define HIDDEN_COUNT (PFMT_COUNT_OF(hidden_variables))

static const char *last_cause(void)
{
    const git_error *last = git_error_last();
    return last ? last->message : "no cause is known";
}

pfmt_status pfmt_repository_check(const pfmt_repository *repo, int result, const char *action)
{
    if (result >= 0)
        return PFMT_OK;
    if (result == GIT_ENOTFOUND)
        return pfmt_fail_hint(
            repo->error, PFMT_ERR_ABSENT,
            git_repository_is_shallow(repo->git)
                ? "fetch the history with `git fetch --unshallow`"
                : "fetch it with `git fetch`, or in a partial clone with `git fetch "
                  "--refetch --no-filter`",
            "cannot %s: %s", action, last_cause());
    return pfmt_fail_hint(repo->error, PFMT_ERR_IO, "check the repository with `git fsck`",
                          "cannot %s: %s", action, last_cause());
}

/* Takes one path off a list, undoing git's quotes in place. */
static char *take_path(char **list)
{
    char *path = *list, *to = path, *from = path + 1;
    if (*path != '"')
        return strsep(list, ":");
    for (; *from && *from != '"'; from++) {
        const bool is_escape = *from == '\\' && from[1];
        from += is_escape;
        if (is_escape && strspn(from, "01234567") >= 3) {
            *to++ = (char)((from[0] - '0') << 6 | (from[1] - '0') << 3 | (from[2] - '0'));
            from += 2;
        } else {
            *to++ = (char)(is_escape && *from == 't'   ? '\t'
                           : is_escape && *from == 'n' ? '\n'
                                                       : *from);
        }
    }
    *list = *from && from[1] ? from + 2 : NULL;
    *to = '\0';
    return path;
}

static int open_with(pfmt_repository *repo, const char *path, char *alternates)
{
    int result =
        git_repository_open_ext(&repo->git, path, path ? 0 : GIT_REPOSITORY_OPEN_FROM_ENV, NULL);
    if (result == 0)
        result = git_repository_odb(&repo->objects, repo->git);
    while (result == 0 && alternates && *alternates)
        result = git_odb_add_disk_alternate(repo->objects, take_path(&alternates));
    return result == 0 ? git_repository_config_snapshot(&repo->config, repo->git) : result;
}

static int open_from_environment(pfmt_repository *repo)
{
    char *values[HIDDEN_COUNT];
    for (size_t index = 0; index < HIDDEN_COUNT; index++) {
        const char *value = getenv(hidden_variables[index]);
        values[index] = value ? strdup(value) : NULL;
        unsetenv(hidden_variables[index]);
    }
    char *alternates = values[HIDDEN_COUNT - 1] ? strdup(values[HIDDEN_COUNT - 1]) : NULL;
    const int result = open_with(repo, NULL, alternates);
    free(alternates);
    for (size_t index = 0; index < HIDDEN_COUNT; index++) {
        if (values[index])
            setenv(hidden_variables[index], values[index], 1);
        free(values[index]);
    }
    return result;
}

pfmt_status pfmt_repository_open(pfmt_repository *repo, const char *path, pfmt_error *error)
{
    /* None of these changes how objects are read. */
    static const char *extensions[] = {"worktreeconfig", "partialclone", "preciousobjects"};
    *repo = (pfmt_repository){git_libgit2_init() > 0, .error = error};
    git_libgit2_opts(GIT_OPT_SET_EXTENSIONS, extensions, PFMT_COUNT_OF(extensions));
    /* A staged tree is never stored, so the blobs that it names need not all be looked up. */
    git_libgit2_opts(GIT_OPT_ENABLE_STRICT_OBJECT_CREATION, 0);
    const int result = !repo->is_started ? -1
                       : path            ? open_with(repo, path, NULL)
                                         : open_from_environment(repo);
    if (result == 0)
        return PFMT_OK;
    return pfmt_fail_hint(
        error, PFMT_ERR_IO,
        "nothing was checked; run it in a repository that you own or that safe.directory "
        "names, and that uses neither SHA-256 nor reftable",
        "cannot open the repository: %s", last_cause());
}

void pfmt_repository_close(pfmt_repository *repo)
{
    git_config_free(repo->config);
    git_odb_free(repo->objects);
    git_repository_free(repo->git);
    if (repo->is_started)
        git_libgit2_shutdown();
    *repo = (pfmt_repository){0};
}

const char *pfmt_repository_setting(const pfmt_repository *repo, const char *name)
{
    const char *value;
    return git_config_get_string(&value, repo->config, name) == 0 && *value ? value : NULL;
}

pfmt_status pfmt_repository_resolve(git_oid *commit, const pfmt_repository *repo,
                                    const char *revision)
{
    git_object *named = NULL, *peeled = NULL;
    char action[300];
    int result = git_revparse_single(&named, repo->git, revision);
    if (result == 0)
        result = git_object_peel(&peeled, named, GIT_OBJECT_COMMIT);
    if (result == 0)
        *commit = *git_object_id(peeled);
    git_object_free(peeled);
    git_object_free(named);
    if (result == GIT_EINVALIDSPEC || result == GIT_EPEEL || result == GIT_EAMBIGUOUS)
        return pfmt_fail(repo->error, PFMT_ERR_USAGE, "\"%.200s\" does not name one commit",
                         revision);
    snprintf(action, sizeof action, "find the commit \"%.200s\"", revision);
    return pfmt_repository_check(repo, result, action);
}

pfmt_status pfmt_repository_head(git_oid *commit, const pfmt_repository *repo)
{
    *commit = (git_oid){0};
    return git_repository_head_unborn(repo->git) == 1
               ? PFMT_OK
               : pfmt_repository_resolve(commit, repo, "HEAD");
}

pfmt_status pfmt_repository_tree(git_tree **out, const pfmt_repository *repo, const git_oid *commit)
{
    git_commit *found = NULL;
    *out = NULL;
    if (git_oid_is_zero(commit))
        return PFMT_OK;
    int result = git_commit_lookup(&found, repo->git, commit);
    if (result == 0)
        result = git_commit_tree(out, found);
    git_commit_free(found);
    return pfmt_repository_check(repo, result, "read a commit");
}

/* A commit leaves out the files that `git add --intent-to-add` has named. */
static int drop_intended(git_index *index)
{
    int result = 0;
    for (size_t at = git_index_entrycount(index); result == 0 && at-- > 0;) {
        const git_index_entry *entry = git_index_get_byindex(index, at);
        if (entry->flags_extended & GIT_INDEX_ENTRY_INTENT_TO_ADD)
            result = git_index_remove(index, entry->path, 0);
    }
    return result;
}

/* The index knows the trees of the folders that did not change, so this hashes only the others. */
static int write_tree(git_tree **out, const pfmt_repository *repo, git_index *index)
{
    git_odb_backend *memory;
    git_oid id;
    int result = drop_intended(index);
    if (result == 0)
        result = git_mempack_new(&memory);
    if (result == 0 && (result = git_odb_add_backend(repo->objects, memory, IN_MEMORY_FIRST)) != 0)
        memory->free(memory);
    if (result == 0)
        result = git_index_write_tree_to(&id, index, repo->git);
    return result == 0 ? git_tree_lookup(out, repo->git, &id) : result;
}

pfmt_status pfmt_repository_staged_tree(git_tree **out, const pfmt_repository *repo)
{
    git_index *index = NULL;
    *out = NULL;
    if (git_repository_is_bare(repo->git) && !getenv("GIT_WORK_TREE"))
        return pfmt_fail(repo->error, PFMT_ERR_USAGE, "a bare repository has nothing staged");
    /* A hook before this one may have changed it, and opening the repository may have read it. */
    if (git_repository_index(&index, repo->git) != 0 || git_index_read(index, false) != 0) {
        git_index_free(index);
        return pfmt_fail_hint(
            repo->error, PFMT_ERR_IO,
            "nothing was checked; libgit2 may not read an index under core.splitIndex, "
            "index.sparse, index.skipHash or feature.manyFiles, so turn those off",
            "cannot read the index: %s", last_cause());
    }
    const int result = write_tree(out, repo, index);
    git_index_free(index);
    if (result == GIT_EUNMERGED)
        return pfmt_fail_hint(repo->error, PFMT_ERR_USAGE, "resolve them first",
                              "the index has conflicts");
    return pfmt_repository_check(repo, result, "read the index");
}

pfmt_git_id pfmt_git_id_text(const git_oid *commit)
{
    pfmt_git_id name;
    git_oid_tostr(name.text, sizeof name.text, commit);
    return name;
}
