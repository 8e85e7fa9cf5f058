#include "git/repository.h"

#include <strings.h>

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
            repo->is_shallow ? "fetch the history with `git fetch --unshallow`"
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

static pfmt_status ask_for_path(char **out, const pfmt_repository *repo, const char *const *words)
{
    pfmt_git_answer answer;
    *out = NULL;
    pfmt_status status = pfmt_git_ask(&answer, (pfmt_git_call){repo->folder, words},
                                      "open the repository", repo->error);
    if (status == PFMT_OK && answer.text[0] != '/')
        status = pfmt_fail_hint(repo->error, PFMT_ERR_IO, "use git 2.31 or later",
                                "git does not say where the repository's files are");
    if (status != PFMT_OK) {
        free(answer.text);
        return status;
    }
    answer.text[answer.size - 1] = '\0';
    *out = answer.text;
    return PFMT_OK;
}

pfmt_status pfmt_repository_path(char **out, const pfmt_repository *repo, const char *name)
{
    return ask_for_path(out, repo,
                        PFMT_GIT("rev-parse", "--path-format=absolute", "--git-path", name));
}

static pfmt_status ask_for_traits(pfmt_repository *repo)
{
    const pfmt_git_call call = {repo->folder,
                                PFMT_GIT("rev-parse", "--is-bare-repository",
                                         "--is-shallow-repository", "--show-object-format")};
    pfmt_git_answer answer;
    pfmt_status status = pfmt_git_ask(&answer, call, "open the repository", repo->error);
    if (status == PFMT_OK) {
        repo->is_bare = answer.text[0] == 't';
        repo->is_shallow = strstr(answer.text, "\ntrue\n") != NULL;
        if (strstr(answer.text, "\nsha256\n"))
            status = pfmt_fail_hint(
                repo->error, PFMT_ERR_IO, "nothing was checked; use `pfmt audit` on the work tree",
                "this repository names its objects by SHA-256, and libgit2 reads only SHA-1");
    }
    free(answer.text);
    return status;
}

/* While a server's hook runs, the older objects lie in the folders that a variable lists. */
static pfmt_status open_objects(pfmt_repository *repo)
{
    const char *listed = repo->folder ? NULL : getenv("GIT_ALTERNATE_OBJECT_DIRECTORIES");
    char *folder;
    PFMT_TRY(pfmt_repository_path(&folder, repo, "objects"));
    char *alternates = strdup(listed ? listed : ""), *rest = alternates;
    int result = alternates ? git_odb_open(&repo->objects, folder) : -1;
    while (result == 0 && rest && *rest)
        result = git_odb_add_disk_alternate(repo->objects, take_path(&rest));
    if (result == 0)
        result = git_repository_wrap_odb(&repo->git, repo->objects);
    free(alternates);
    free(folder);
    return pfmt_repository_check(repo, result, "open the repository's objects");
}

pfmt_status pfmt_repository_open(pfmt_repository *repo, const char *path, pfmt_error *error)
{
    *repo = (pfmt_repository){path, git_libgit2_init() > 0, .error = error};
    if (!repo->is_started)
        return pfmt_fail(error, PFMT_ERR_IO, "libgit2 does not start: %s", last_cause());
    /* A staged tree is never stored, and a partial clone lacks most of the blobs that it names. */
    git_libgit2_opts(GIT_OPT_ENABLE_STRICT_OBJECT_CREATION, 0);
    PFMT_TRY(ask_for_traits(repo));
    PFMT_TRY(ask_for_path(&repo->common_folder, repo,
                          PFMT_GIT("rev-parse", "--path-format=absolute", "--git-common-dir")));
    PFMT_TRY(pfmt_git_ask(&repo->config, (pfmt_git_call){path, PFMT_GIT("config", "--list", "-z")},
                          "read git's config", error));
    return open_objects(repo);
}

void pfmt_repository_close(pfmt_repository *repo)
{
    git_repository_free(repo->git);
    git_odb_free(repo->objects);
    free(repo->config.text);
    free(repo->common_folder);
    if (repo->is_started)
        git_libgit2_shutdown();
    *repo = (pfmt_repository){0};
}

/* Each entry is a name, a newline, a value and a NUL. A bare name means true. The last one counts.
 */
const char *pfmt_repository_setting(const pfmt_repository *repo, const char *name)
{
    const char *value = NULL, *end = repo->config.text + repo->config.size;
    const size_t length = strlen(name);
    for (const char *entry = repo->config.text; entry < end; entry += strlen(entry) + 1)
        if (strncmp(entry, name, length) == 0 && (!entry[length] || entry[length] == '\n'))
            value = entry[length] ? entry + length + 1 : "true";
    return value && *value ? value : NULL;
}

bool pfmt_repository_flag(const pfmt_repository *repo, const char *name)
{
    const char *value = pfmt_repository_setting(repo, name);
    return value && (!strcasecmp(value, "true") || !strcasecmp(value, "yes") ||
                     !strcasecmp(value, "on") || strtol(value, NULL, 10) != 0);
}

bool pfmt_repository_next_remote(pfmt_remote_name *name, size_t *position,
                                 const pfmt_repository *repo, const char *member)
{
    static const char section[] = "remote.";
    while (*position < repo->config.size) {
        const char *entry = repo->config.text + *position, *start = entry + strlen(section);
        *position += strlen(entry) + 1;
        const char *end = entry + strcspn(entry, "\n"),
                   *dot = memrchr(entry, '.', (size_t)(end - entry));
        if (pfmt_starts_with(entry, section) && dot && dot > start &&
            pfmt_bytes_equal((pfmt_bytes){(const uint8_t *)dot + 1, (size_t)(end - dot - 1)},
                             member)) {
            snprintf(name->text, sizeof name->text, "%.*s", (int)(dot - start), start);
            return true;
        }
    }
    return false;
}

pfmt_git_id pfmt_git_id_text(const git_oid *commit)
{
    pfmt_git_id name;
    git_oid_tostr(name.text, sizeof name.text, commit);
    return name;
}
