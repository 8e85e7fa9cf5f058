/* The work of each hook, and running the hook that was there before ours. */
#include "git/harden_staged.h"
#include "git/hook_file.h"
#include "git/pre_push.h"
#include "git/staged_check.h"
#include "remote/base/process.h"

#include <unistd.h>

#define MAX_ARGUMENTS 4

/* The shell that a script asks for on its first line, or NULL for any other program. */
static const char *shell_of(const char *text)
{
    static const char *const shells[][2] = {{"#!/bin/sh\n", "sh"},
                                            {"#!/usr/bin/env sh\n", "sh"},
                                            {"#!/bin/bash\n", "bash"},
                                            {"#!/usr/bin/env bash\n", "bash"}};
    for (size_t index = 0; index < PFMT_COUNT_OF(shells); index++)
        if (pfmt_starts_with(text, shells[index][0]))
            return shells[index][1];
    return strncmp(text, "#!", 2) == 0 || strncmp(text, "\177ELF", 4) == 0 ? NULL : "sh";
}

static pfmt_status run_with(int *code, const char **words, size_t count,
                            const char *const *arguments, size_t argument_count, const char *input,
                            pfmt_error *error)
{
    for (size_t index = 0; index < argument_count && index < MAX_ARGUMENTS; index++)
        words[count++] = arguments[index];
    words[count] = NULL;
    return pfmt_process_run(code, &(pfmt_process){words, input}, error);
}

/* git-lfs adds its hook only where there is none. If it came after ours, nothing else would upload
 * its objects. */
static bool must_upload(const pfmt_repository *repo, const char *name, const char *kept_text)
{
    pfmt_hook_path storage;
    return strcmp(name, "pre-push") == 0 && !strstr(kept_text, "lfs") &&
           pfmt_hook_path_join(&storage, repo->common_folder, "lfs/objects", "", repo->error) ==
               PFMT_OK &&
           (pfmt_hook_path_exists(&storage) || pfmt_repository_setting(repo, "lfs.storage"));
}

/* Runs the hook that was kept beside the file `called`. `code` is 0 if there is none. */
static pfmt_status run_kept_script(int *code, const pfmt_repository *repo, const char *called,
                                   const char *name, const char *const *arguments,
                                   size_t argument_count, const char *input)
{
    pfmt_hook_path script, kept;
    pfmt_hook_text start = {""};
    const char *slash = strrchr(called, '/');
    const bool is_moved = pfmt_ends_with(called, PFMT_MOVED_HOOK_ENDING);
    *code = 0;
    PFMT_TRY(pfmt_hook_path_join(&script, slash ? "" : ".", called, "", repo->error));
    script.text[strlen(script.text) - (is_moved ? strlen(PFMT_MOVED_HOOK_ENDING) : 0)] = '\0';
    PFMT_TRY(pfmt_hook_path_join(&kept, "", script.text, PFMT_KEPT_HOOK_ENDING, repo->error));
    /* If the framework has called us, an older copy of its hook must not call us again. */
    if (access(kept.text, X_OK) == 0 && !(is_moved && pfmt_hook_is_frameworks(kept.text))) {
        pfmt_hook_read(&start, kept.text);
        /* Managers of hooks go by $0, so a script is read into a shell that has the old name. */
        const char *words[5 + MAX_ARGUMENTS] = {shell_of(start.text), "-c",
                                                ". \"$0" PFMT_KEPT_HOOK_ENDING "\"", script.text};
        const bool is_sourced = words[0] && slash;
        words[0] = is_sourced ? words[0] : kept.text;
        PFMT_TRY(run_with(code, words, is_sourced ? 4 : 1, arguments, argument_count, input,
                          repo->error));
    }
    const char *words[4 + MAX_ARGUMENTS] = {"git", "lfs", "pre-push"};
    return *code == 0 && must_upload(repo, name, start.text)
               ? run_with(code, words, 3, arguments, argument_count, input, repo->error)
               : PFMT_OK;
}

static bool has_passed(const pfmt_checker *checker)
{
    return pfmt_report_verdict(checker->report) <= PFMT_VERDICT_CLEAN;
}

static pfmt_status run_kept(pfmt_checker *checker, const pfmt_hook_call *call, const char *input)
{
    int code = 0;
    if (call->script && has_passed(checker))
        PFMT_TRY(run_kept_script(&code, &checker->repo, call->script, call->name, call->arguments,
                                 call->argument_count, input));
    if (code != 0)
        pfmt_report_worsen(checker->report, PFMT_VERDICT_REFUSED);
    return PFMT_OK;
}

/* Another hook can still change the index, so the check comes last. */
static pfmt_status run_before_commit(pfmt_checker *checker, const pfmt_hook_call *call,
                                     bool may_harden)
{
    PFMT_TRY(run_kept(checker, call, NULL));
    if (!has_passed(checker))
        return PFMT_OK;
    if (may_harden && (call->harden || pfmt_repository_flag(&checker->repo, "pfmt.harden")))
        PFMT_TRY(pfmt_harden_staged(checker, call->program ? call->program : "pfmt"));
    return pfmt_checker_check_staged(checker, true);
}

/* Another hook uploads to Git LFS, so the check comes first. */
static pfmt_status run_before_push(pfmt_checker *checker, const pfmt_hook_call *call,
                                   const char *remote)
{
    FILE *stream = call->input ? call->input : stdin;
    char *input = NULL;
    size_t capacity = 0;
    const bool has_input = getdelim(&input, &capacity, '\0', stream) > 0;
    pfmt_status status;
    if (!has_input && !feof(stream))
        status = pfmt_fail_errno(&checker->error, "read the hook's input", "");
    else if (!has_input && remote && !call->script) /* another manager may have kept the input */
        status = pfmt_check_push_without_input(checker, remote, NULL, NULL);
    else
        status = pfmt_check_push(checker, remote, has_input ? input : "");
    if (status == PFMT_OK)
        status = run_kept(checker, call, has_input ? input : "");
    free(input);
    return status;
}

static pfmt_status run_hook(pfmt_checker *checker, const pfmt_hook_call *call)
{
    const char *name = call->name ? call->name : "";
    if (checker->options.repository)
        return pfmt_fail(&checker->error, PFMT_ERR_USAGE,
                         "a hook runs in the repository that git has set up");
    if (strcmp(name, "pre-commit") == 0 || strcmp(name, "pre-merge-commit") == 0)
        return run_before_commit(checker, call, strcmp(name, "pre-commit") == 0);
    if (strcmp(name, "pre-push") == 0)
        return call->argument_count > 0 ? run_before_push(checker, call, call->arguments[0])
                                        : pfmt_check_push_from_variables(checker);
    if (strcmp(name, "pre-receive") == 0) {
        checker->skips_absent_lfs = pfmt_repository_flag(&checker->repo, "pfmt.skiplfs");
        return run_before_push(checker, call, NULL);
    }
    return pfmt_fail(&checker->error, PFMT_ERR_USAGE, "there is no hook \"%s\"", name);
}

pfmt_status pfmt_hook_run(pfmt_report *report, const pfmt_hook_call *call,
                          const pfmt_check_options *options, const pfmt_runtime *runtime,
                          pfmt_error *error)
{
    pfmt_hook_call given;
    pfmt_checker checker;
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, call, error));
    const pfmt_status status = pfmt_checker_open(&checker, report, options, runtime);
    return pfmt_checker_close(&checker, status == PFMT_OK ? run_hook(&checker, &given) : status,
                              error);
}
