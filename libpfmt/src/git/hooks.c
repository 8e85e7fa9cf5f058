#include "git/hooks.h"

#include "remote/base/process.h"
#include "saving.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define MARK "# `pfmt hook install` writes this file."
#define SCRIPT                                                           \
    "#!/bin/sh\n" MARK " Put a hook of your own in %s" KEPT_ENDING ".\n" \
    "program=$(git config pfmt.program) || program=pfmt\n"               \
    "exec \"$program\" hook run %s --script=\"$0\" -- \"$@\"\n"
#define ATTRIBUTE "*.pdm diff=pdm\n"
#define MAX_ARGUMENTS 4

/* The start of a file, or all of a small one. It is empty if the file cannot be read. */
typedef struct {
    char text[64 * 1024];
} file_start;

static size_t read_start(file_start *start, const char *path)
{
    FILE *file = fopen(path, "re");
    const size_t size = file ? fread(start->text, 1, sizeof start->text - 1, file) : 0;
    start->text[size] = '\0';
    if (file)
        fclose(file);
    return size;
}

static pfmt_status join(hooks_path *path, const char *folder, const char *name, const char *ending,
                        pfmt_error *error)
{
    const bool needs_slash = *folder && folder[strlen(folder) - 1] != '/' && *name;
    if (snprintf(path->text, sizeof path->text, "%s%s%s%s", folder, needs_slash ? "/" : "", name,
                 ending) < (int)sizeof path->text)
        return PFMT_OK;
    return usage_error(error, "the path of the hooks is too long");
}

/* Git knows its own config best: includes, worktrees' settings, "~" and the command line. */
pfmt_status hooks_find_folder(hooks_path *folder, const repository *repo)
{
    static const char *const words[] = {"git",        "rev-parse", "--path-format=absolute",
                                        "--git-path", "hooks",     NULL};
    int code;
    TRY(process_run(&code, &(process){words, NULL, folder->text, sizeof folder->text},
                    repo->error));
    if (code != 0 || folder->text[0] != '/')
        return fail(repo->error, PFMT_ERR_IO, "", "use git 2.31 or later",
                    "git does not say where the hooks are");
    folder->text[strlen(folder->text) - 1] = '\0';
    return PFMT_OK;
}

static bool exists(const hooks_path *path)
{
    struct stat state;
    return lstat(path->text, &state) == 0;
}

static bool is_ours(const hooks_path *path)
{
    file_start start;
    read_start(&start, path->text);
    return strstr(start.text, MARK) != NULL;
}

pfmt_status hook_install(hook_result *result, const hooks_path *folder, const char *name,
                         pfmt_error *error)
{
    hooks_path path, kept;
    char script[512];
    TRY(join(&path, folder->text, name, "", error));
    TRY(join(&kept, folder->text, name, KEPT_ENDING, error));
    *result = is_ours(&path)  ? HOOK_UNCHANGED
              : exists(&path) ? HOOK_CHANGED_BESIDE_ANOTHER
                              : HOOK_CHANGED;
    if (*result == HOOK_CHANGED_BESIDE_ANOTHER && exists(&kept))
        return fail(error, PFMT_ERR_USAGE, path.text,
                    "join the two into the one that ends in " KEPT_ENDING ", and remove the other",
                    "this hook has replaced pfmt's, which had kept an earlier one");
    if (*result == HOOK_CHANGED_BESIDE_ANOTHER && rename(path.text, kept.text) != 0)
        return fail_for_errno(error, "rename", path.text);
    saving_make_parents(path.text);
    const int length = snprintf(script, sizeof script, SCRIPT, name, name);
    const pfmt_status status = saving_write(path.text, script, (size_t)length, 0777, error);
    if (status != PFMT_OK && *result == HOOK_CHANGED_BESIDE_ANOTHER)
        rename(kept.text, path.text);
    return status;
}

pfmt_status hook_uninstall(hook_result *result, const hooks_path *folder, const char *name,
                           pfmt_error *error)
{
    hooks_path path, kept;
    TRY(join(&path, folder->text, name, "", error));
    TRY(join(&kept, folder->text, name, KEPT_ENDING, error));
    *result = !is_ours(&path) ? HOOK_UNCHANGED
              : exists(&kept) ? HOOK_CHANGED_BESIDE_ANOTHER
                              : HOOK_CHANGED;
    if (*result == HOOK_UNCHANGED ||
        (*result == HOOK_CHANGED ? unlink(path.text) : rename(kept.text, path.text)) == 0)
        return PFMT_OK;
    return fail_for_errno(error, "remove", path.text);
}

/* The shell that a script asks for on its first line, or NULL for any other program. */
static const char *shell_of(const char *text)
{
    static const char *const shells[][2] = {{"#!/bin/sh\n", "sh"},
                                            {"#!/usr/bin/env sh\n", "sh"},
                                            {"#!/bin/bash\n", "bash"},
                                            {"#!/usr/bin/env bash\n", "bash"}};
    for (size_t index = 0; index < sizeof shells / sizeof *shells; index++)
        if (strncmp(text, shells[index][0], strlen(shells[index][0])) == 0)
            return shells[index][1];
    return strncmp(text, "#!", 2) == 0 || strncmp(text, "\177ELF", 4) == 0 ? NULL : "sh";
}

static pfmt_status run_with(int *code, const char **words, size_t count, char *const *arguments,
                            size_t argument_count, const char *input, pfmt_error *error)
{
    for (size_t index = 0; index < argument_count && index < MAX_ARGUMENTS; index++)
        words[count++] = arguments[index];
    words[count] = NULL;
    return process_run(code, &(process){words, input}, error);
}

/* git-lfs adds its hook only where there is none. If it came after ours, nothing else would upload
 * its objects. */
static bool must_upload(const repository *repo, const char *name, const char *kept_text)
{
    hooks_path storage;
    return strcmp(name, "pre-push") == 0 && !strstr(kept_text, "lfs") &&
           join(&storage, git_repository_commondir(repo->git), "lfs/objects", "", repo->error) ==
               PFMT_OK &&
           (exists(&storage) || repository_setting(repo, "lfs.storage"));
}

pfmt_status hook_run_kept(int *code, const repository *repo, const char *script, const char *name,
                          char *const *arguments, size_t argument_count, const char *input)
{
    hooks_path kept;
    file_start start = {""};
    const char *slash = strrchr(script, '/');
    *code = 0;
    TRY(join(&kept, slash ? "" : ".", script, KEPT_ENDING, repo->error));
    if (access(kept.text, X_OK) == 0) {
        read_start(&start, kept.text);
        /* Managers of hooks go by $0, so a script is read into a shell that has the old name. */
        const char *words[5 + MAX_ARGUMENTS] = {shell_of(start.text), "-c",
                                                ". \"$0" KEPT_ENDING "\"", script};
        const bool is_sourced = words[0] && slash;
        words[0] = is_sourced ? words[0] : kept.text;
        TRY(run_with(code, words, is_sourced ? 4 : 1, arguments, argument_count, input,
                     repo->error));
    }
    const char *words[4 + MAX_ARGUMENTS] = {"git", "lfs", "pre-push"};
    return *code == 0 && must_upload(repo, name, start.text)
               ? run_with(code, words, 3, arguments, argument_count, input, repo->error)
               : PFMT_OK;
}

pfmt_status hooks_configure(const repository *repo, const char *name, const char *value)
{
    git_config *all = NULL, *own = NULL;
    int result = git_repository_config(&all, repo->git);
    if (result == 0)
        result = git_config_open_level(&own, all, GIT_CONFIG_LEVEL_LOCAL);
    if (result == 0)
        result =
            value ? git_config_set_string(own, name, value) : git_config_delete_entry(own, name);
    git_config_free(own);
    git_config_free(all);
    return repository_check(repo, result == GIT_ENOTFOUND && !value ? 0 : result,
                            "change the config");
}

/* This file outranks .gitattributes, where Git LFS names a driver of its own. */
static pfmt_status set_attribute(const repository *repo, bool is_wanted)
{
    hooks_path path;
    file_start file;
    TRY(join(&path, git_repository_commondir(repo->git), "info/attributes", "", repo->error));
    const size_t size = read_start(&file, path.text);
    char *line = strstr(file.text, ATTRIBUTE);
    if ((line != NULL) == is_wanted)
        return PFMT_OK;
    if (size != strlen(file.text) || size + sizeof ATTRIBUTE + 1 >= sizeof file.text ||
        (size == 0 && exists(&path) && access(path.text, R_OK) != 0))
        return fail(repo->error, PFMT_ERR_IO, path.text,
                    "edit its line \"*.pdm diff=pdm\" yourself",
                    "it is unreadable, or no small text");
    if (line)
        memmove(line, line + strlen(ATTRIBUTE), strlen(line + strlen(ATTRIBUTE)) + 1);
    else
        stpcpy(stpcpy(file.text + size, size > 0 && file.text[size - 1] != '\n' ? "\n" : ""),
               ATTRIBUTE);
    saving_make_parents(path.text);
    return saving_write(path.text, file.text, strlen(file.text), 0666, repo->error);
}

pfmt_status hooks_set_diff_driver(const repository *repo, const char *program)
{
    /* Git gives the command to a shell. */
    char command[4 * PATH_MAX + 32] = "'", *end = command + 1;
    for (const char *from = program; from && *from && from - program < PATH_MAX; from++)
        end = *from == '\'' ? stpcpy(end, "'\\''") : mempcpy(end, from, 1);
    stpcpy(end, "' textconv --");
    TRY(hooks_configure(repo, "diff.pdm.textconv", program ? command : NULL));
    return set_attribute(repo, program != NULL);
}
