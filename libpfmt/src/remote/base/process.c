#include "remote/base/process.h"

#include "core/base/os.h"

#include <errno.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Files in memory, unlike pipes, never make one side wait for the other. */
static int file_with(const char *text)
{
    const int descriptor = pfmt_os_create_in_memory();
    if (descriptor < 0 || pwrite(descriptor, text, strlen(text), 0) == (ssize_t)strlen(text))
        return descriptor;
    close(descriptor);
    return -1;
}

static bool spawn_and_wait(int *code, const pfmt_process *wanted, int input, int output)
{
    posix_spawn_file_actions_t actions;
    pid_t child;
    int status = 0;
    if (!wanted->output)
        fflush(stdout); /* so that what the caller has printed comes before the child's output */
    posix_spawn_file_actions_init(&actions);
    if (wanted->input)
        posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
    if (wanted->output)
        posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    const int problem = posix_spawnp(&child, wanted->words[0], &actions, NULL,
                                     (char *const *)wanted->words, environ);
    posix_spawn_file_actions_destroy(&actions);
    errno = problem;
    if (problem != 0 || waitpid(child, &status, 0) < 0)
        return false;
    *code = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    return true;
}

pfmt_status pfmt_process_run(int *code, const pfmt_process *wanted, pfmt_error *error)
{
    const int input = file_with(wanted->input ? wanted->input : ""), output = file_with("");
    *code = -1;
    const pfmt_status status =
        input >= 0 && output >= 0 && spawn_and_wait(code, wanted, input, output)
            ? PFMT_OK
            : pfmt_fail_errno(error, "run it", wanted->words[0]);
    if (wanted->output) {
        const ssize_t size =
            status == PFMT_OK ? pread(output, wanted->output, wanted->capacity - 1, 0) : 0;
        wanted->output[size > 0 ? size : 0] = '\0';
    }
    if (output >= 0)
        close(output);
    if (input >= 0)
        close(input);
    return status;
}
