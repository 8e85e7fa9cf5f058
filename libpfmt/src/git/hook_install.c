/* Installing and removing our hooks, beside the hooks that were there. */
#include "core/base/output.h"
#include "core/base/path.h"
#include "core/trust/sidecar.h"
#include "git/hook_file.h"
#include "git/policy.h"

#include <stdlib.h>
#include <unistd.h>

#define MARK "# `pfmt hook install` writes this file."
#define SCRIPT                                                                     \
    "#!/bin/sh\n" MARK " Put a hook of your own in %s" PFMT_KEPT_HOOK_ENDING ".\n" \
    "program=$(git config pfmt.program) || program=pfmt\n"                         \
    "exec \"$program\" hook run %s --script=\"$0\" -- \"$@\"\n"
#define CONFIG_WAS_NOT_SET 5 /* an exit code of `git config` */
#define DIFF_ATTRIBUTE "*.pdm diff=pdm\n"
#define MERGE_ATTRIBUTE "*.pdm" PFMT_SIDECAR_SUFFIX " merge=pdm-attestations\n"
#define SEAL_ATTRIBUTE "*.seal binary diff=pdm\n"
#define SEAL_MERGE_ATTRIBUTE "*.seal" PFMT_SIDECAR_SUFFIX " merge=pdm-attestations\n"

/*
 * Keeps the lines that both sides have added. `merge=union` would also bring back an approval that
 * one side has removed, and would garble two pointers of Git LFS; those merge as usual.
 */
#define MERGE_DRIVER                                                       \
    "if grep -q '^oid ' %A %B || grep -qvxFf %A %O || grep -qvxFf %B %O; " \
    "then git merge-file %A %O %B; else git merge-file --union %A %O %B; fi"

static pfmt_status write_text(const pfmt_hook_path *path, const char *text, mode_t mode,
                              pfmt_error *error)
{
    PFMT_TRY(pfmt_path_make_parents(path->text, error));
    return pfmt_write_file(path->text, pfmt_bytes_of(text), mode, PFMT_REPLACE_OWN, error);
}

static bool is_ours(const pfmt_hook_path *path)
{
    pfmt_hook_text start;
    pfmt_hook_read(&start, path->text);
    return strstr(start.text, MARK) != NULL;
}

/* Our hook keeps running where the pre-commit framework has moved it. */
static pfmt_status find_hook(pfmt_hook_path *path, pfmt_hook_path *kept, const char *folder,
                             const char *name, pfmt_error *error)
{
    PFMT_TRY(pfmt_hook_path_join(kept, folder, name, PFMT_KEPT_HOOK_ENDING, error));
    PFMT_TRY(pfmt_hook_path_join(path, folder, name, PFMT_MOVED_HOOK_ENDING, error));
    pfmt_hook_path usual;
    PFMT_TRY(pfmt_hook_path_join(&usual, folder, name, "", error));
    if (!is_ours(path) || !pfmt_hook_is_frameworks(usual.text))
        *path = usual;
    return PFMT_OK;
}

static pfmt_status install_hook(pfmt_hook_change *result, const char *folder, const char *name,
                                pfmt_error *error)
{
    pfmt_hook_path path, kept;
    char script[512];
    PFMT_TRY(find_hook(&path, &kept, folder, name, error));
    *result = is_ours(&path)                 ? PFMT_HOOK_UNCHANGED
              : pfmt_hook_path_exists(&path) ? PFMT_HOOK_CHANGED_BESIDE_ANOTHER
                                             : PFMT_HOOK_CHANGED;
    if (*result == PFMT_HOOK_CHANGED_BESIDE_ANOTHER && pfmt_hook_path_exists(&kept))
        return pfmt_fail_in(error, PFMT_ERR_USAGE, path.text,
                            "join the two into the one that ends in " PFMT_KEPT_HOOK_ENDING
                            ", and remove the other",
                            "this hook has replaced pfmt's, which had kept an earlier one");
    if (*result == PFMT_HOOK_CHANGED_BESIDE_ANOTHER && rename(path.text, kept.text) != 0)
        return pfmt_fail_errno(error, "rename", path.text);
    snprintf(script, sizeof script, SCRIPT, name, name);
    const pfmt_status status = write_text(&path, script, PFMT_MODE_EXECUTABLE, error);
    if (status != PFMT_OK && *result == PFMT_HOOK_CHANGED_BESIDE_ANOTHER)
        rename(kept.text, path.text);
    return status;
}

static pfmt_status uninstall_hook(pfmt_hook_change *result, const char *folder, const char *name,
                                  pfmt_error *error)
{
    pfmt_hook_path path, kept;
    PFMT_TRY(find_hook(&path, &kept, folder, name, error));
    /* The framework must not find an older copy of its own hook in the place of ours. */
    if (pfmt_ends_with(path.text, PFMT_MOVED_HOOK_ENDING) && pfmt_hook_is_frameworks(kept.text))
        unlink(kept.text);
    *result = !is_ours(&path)                ? PFMT_HOOK_UNCHANGED
              : pfmt_hook_path_exists(&kept) ? PFMT_HOOK_CHANGED_BESIDE_ANOTHER
                                             : PFMT_HOOK_CHANGED;
    if (*result == PFMT_HOOK_UNCHANGED ||
        (*result == PFMT_HOOK_CHANGED ? unlink(path.text) : rename(kept.text, path.text)) == 0)
        return PFMT_OK;
    return pfmt_fail_errno(error, "remove", path.text);
}

/* Sets a value in the repository's own config. NULL removes it. */
static pfmt_status configure(const pfmt_repository *repo, const char *name, const char *value)
{
    const pfmt_git_call call = {
        repo->folder,
        PFMT_GIT("config", "--local", value ? "--replace-all" : "--unset-all", "--", name, value)};
    pfmt_git_answer answer;
    const pfmt_status status = pfmt_git_ask(&answer, call, "change the config", repo->error);
    free(answer.text);
    return !value && answer.code == CONFIG_WAS_NOT_SET ? PFMT_OK : status;
}

/* This file outranks .gitattributes, where Git LFS names a driver of its own. */
static pfmt_status set_attribute(const pfmt_repository *repo, const char *attribute, bool is_wanted)
{
    pfmt_hook_path path;
    pfmt_hook_text file;
    PFMT_TRY(pfmt_hook_path_join(&path, repo->common_folder, "info/attributes", "", repo->error));
    const size_t size = pfmt_hook_read(&file, path.text);
    char *line = strstr(file.text, attribute);
    if ((line != NULL) == is_wanted)
        return PFMT_OK;
    if (size != strlen(file.text) || size + strlen(attribute) + 2 >= sizeof file.text ||
        (size == 0 && pfmt_hook_path_exists(&path) && access(path.text, R_OK) != 0))
        return pfmt_fail_in(repo->error, PFMT_ERR_IO, path.text,
                            "edit its lines for \"*.pdm\" yourself",
                            "it is unreadable, or no small text");
    if (line)
        memmove(line, line + strlen(attribute), strlen(line + strlen(attribute)) + 1);
    else
        stpcpy(stpcpy(file.text + size, size > 0 && file.text[size - 1] != '\n' ? "\n" : ""),
               attribute);
    return write_text(&path, file.text, PFMT_MODE_FILE, repo->error);
}

/* Makes `git diff` show a .pdm or a seal through `program`, and approvals merge. NULL undoes that.
 */
static pfmt_status set_drivers(const pfmt_repository *repo, const char *program)
{
    /* Git gives the command to a shell. */
    char command[4 * PATH_MAX + 32] = "'", *end = command + 1;
    for (const char *from = program; from && *from && from - program < PATH_MAX; from++)
        end = *from == '\'' ? stpcpy(end, "'\\''") : mempcpy(end, from, 1);
    stpcpy(end, "' textconv --");
    PFMT_TRY(configure(repo, "diff.pdm.textconv", program ? command : NULL));
    PFMT_TRY(configure(repo, "merge.pdm-attestations.driver", program ? MERGE_DRIVER : NULL));
    PFMT_TRY(set_attribute(repo, DIFF_ATTRIBUTE, program != NULL));
    PFMT_TRY(set_attribute(repo, MERGE_ATTRIBUTE, program != NULL));
    PFMT_TRY(set_attribute(repo, SEAL_ATTRIBUTE, program != NULL));
    return set_attribute(repo, SEAL_MERGE_ATTRIBUTE, program != NULL);
}

static pfmt_status change_hooks(const pfmt_repository *repo, const pfmt_hook_options *options,
                                bool installs)
{
    static const char *const on_clients[] = {"pre-commit", "pre-merge-commit", "pre-push", NULL};
    static const char *const on_servers[] = {"pre-receive", NULL};
    char *folder;
    pfmt_status status = pfmt_repository_path(&folder, repo, "hooks");
    for (const char *const *name = repo->is_bare ? on_servers : on_clients;
         status == PFMT_OK && *name; name++) {
        pfmt_hook_change change;
        status = (installs ? install_hook : uninstall_hook)(&change, folder, *name, repo->error);
        if (status == PFMT_OK && options->on_hook)
            options->on_hook(options->user, folder, *name, change);
    }
    free(folder);
    return status;
}

static pfmt_status configure_policy(const pfmt_repository *repo, const char *path)
{
    char absolute[PATH_MAX];
    pfmt_policy *policy;
    if (!realpath(path, absolute))
        return pfmt_fail_errno(repo->error, "open", path);
    PFMT_TRY(pfmt_git_blame_policy(pfmt_policy_load(&policy, absolute, repo->error), repo->error));
    pfmt_policy_free(policy);
    return configure(repo, "pfmt.policy", absolute);
}

/* The hooks may be shared with others, so what belongs to this machine goes into the config. */
static pfmt_status install(const pfmt_repository *repo, const pfmt_hook_options *options)
{
    if (options->policy)
        PFMT_TRY(configure_policy(repo, options->policy));
    if (options->harden)
        PFMT_TRY(configure(repo, "pfmt.harden", "true"));
    PFMT_TRY(configure(repo, "pfmt.program", options->program));
    PFMT_TRY(change_hooks(repo, options, true));
    if (repo->is_bare)
        return PFMT_OK;
    return set_drivers(repo, options->program ? options->program : "pfmt");
}

static pfmt_status uninstall(const pfmt_repository *repo, const pfmt_hook_options *options)
{
    PFMT_TRY(change_hooks(repo, options, false));
    PFMT_TRY(configure(repo, "pfmt.policy", NULL));
    PFMT_TRY(configure(repo, "pfmt.harden", NULL));
    PFMT_TRY(configure(repo, "pfmt.program", NULL));
    return set_drivers(repo, NULL);
}

static pfmt_status in_repository(pfmt_status (*work)(const pfmt_repository *,
                                                     const pfmt_hook_options *),
                                 const pfmt_hook_options *options, pfmt_error *error)
{
    pfmt_hook_options given;
    pfmt_repository repo;
    pfmt_error failure;
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, options, error));
    pfmt_status status = pfmt_repository_open(&repo, given.repository, &failure);
    if (status == PFMT_OK)
        status = work(&repo, &given);
    pfmt_repository_close(&repo);
    return pfmt_error_pass_on(error, status, &failure);
}

pfmt_status pfmt_hooks_install(const pfmt_hook_options *options, pfmt_error *error)
{
    return in_repository(install, options, error);
}

pfmt_status pfmt_hooks_uninstall(const pfmt_hook_options *options, pfmt_error *error)
{
    return in_repository(uninstall, options, error);
}
