#include "git/command.h"

#include "core/base/memory.h"
#include "remote/base/process.h"

#define MAX_WORDS 32

/*
 * The variables of Git LFS would keep it from downloading. The others choose a repository, and so
 * must not apply where the caller has named one.
 */
static const char *const hidden_variables[] = {"GIT_LFS_SKIP_SMUDGE",
                                               "GIT_LFS_SKIP_DOWNLOAD_ERRORS", NULL};
static const char *const hidden_with_folder[] = {"GIT_LFS_SKIP_SMUDGE",
                                                 "GIT_LFS_SKIP_DOWNLOAD_ERRORS",
                                                 "GIT_DIR",
                                                 "GIT_WORK_TREE",
                                                 "GIT_COMMON_DIR",
                                                 "GIT_INDEX_FILE",
                                                 "GIT_OBJECT_DIRECTORY",
                                                 "GIT_ALTERNATE_OBJECT_DIRECTORIES",
                                                 "GIT_NAMESPACE",
                                                 NULL};

pfmt_status pfmt_git_try(pfmt_git_answer *answer, pfmt_git_call call, pfmt_error *error)
{
    /* libgit2 reads the objects as they are, so git must not see replacements for them. */
    const char *words[MAX_WORDS] = {"git", "--no-replace-objects", "-C",
                                    call.folder ? call.folder : ""};
    size_t count = 4;
    for (const char *const *word = call.words; *word && count < MAX_WORDS - 1; word++)
        words[count++] = *word;
    *answer = (pfmt_git_answer){0};
    const pfmt_process process = {
        words,
        call.input ? call.input : "",
        .whole_output = &answer->text,
        .whole_size = &answer->size,
        .discards_output = call.discards_output,
        .messages = answer->messages,
        .message_capacity = sizeof answer->messages,
        .hidden_variables = call.folder ? hidden_with_folder : hidden_variables,
        .job = call.job,
        .patience = call.patience,
        .downloads = call.downloads,
    };
    const pfmt_status status = pfmt_process_run(&answer->code, &process, error);
    if (status == PFMT_ERR_IO && answer->code < 0 && error && !strstr(error->hint, "open files"))
        strcpy(error->hint, "nothing was checked; install git");
    return status;
}

/* The first line of git's messages, without its "fatal:". This cuts `messages` there. */
static const char *reason_of(pfmt_git_answer *answer)
{
    char *fatal = strstr(answer->messages, "fatal: ");
    char *reason = fatal ? fatal + strlen("fatal: ") : answer->messages;
    reason[strcspn(reason, "\n")] = '\0';
    return *reason ? reason : "git has failed";
}

pfmt_status pfmt_git_ask(pfmt_git_answer *answer, pfmt_git_call call, const char *action,
                         pfmt_error *error)
{
    PFMT_TRY(pfmt_git_try(answer, call, error));
    if (answer->code == 0)
        return PFMT_OK;
    const char *hint =
        strstr(answer->messages, "safe.directory")
            ? "nothing was checked; if you trust its owner, add it to git's safe.directory"
            : "nothing was checked; `git status` there tells more";
    return pfmt_fail_hint(error, PFMT_ERR_IO, hint, "cannot %s: %s", action, reason_of(answer));
}
