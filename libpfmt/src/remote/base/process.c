#include "remote/base/process.h"

#include "core/base/memory.h"
#include "core/base/os.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#define STREAM_COUNT 3

/* Files in memory, unlike pipes, never make one side wait for the other. */
static int file_with(const char *text)
{
    const int descriptor = pfmt_os_create_in_memory();
    if (descriptor < 0 || pwrite(descriptor, text, strlen(text), 0) == (ssize_t)strlen(text))
        return descriptor;
    close(descriptor);
    return -1;
}

static bool is_hidden(const char *variable, const char *const *names)
{
    for (; names && *names; names++)
        if (pfmt_starts_with(variable, *names) && variable[strlen(*names)] == '=')
            return true;
    return false;
}

/* The caller frees the list, which borrows its strings. */
static char **environment_without(const char *const *names)
{
    size_t count = 0, kept = 0;
    while (environ && environ[count])
        count++;
    char **variables = pfmt_allocate(count + 1, sizeof *variables);
    for (size_t index = 0; variables && index < count; index++)
        if (!is_hidden(environ[index], names))
            variables[kept++] = environ[index];
    return variables;
}

static bool spawn_and_wait(int *code, const pfmt_process *wanted, const int *files)
{
    const bool is_redirected[STREAM_COUNT] = {wanted->input, wanted->output || wanted->whole_output,
                                              wanted->messages};
    char **variables = environment_without(wanted->hidden_variables);
    posix_spawn_file_actions_t actions;
    pid_t child;
    int status = 0;
    if (!variables)
        return false;
    if (!is_redirected[STDOUT_FILENO])
        fflush(stdout); /* so that what the caller has printed comes before the child's output */
    posix_spawn_file_actions_init(&actions);
    for (int stream = 0; stream < STREAM_COUNT; stream++)
        if (is_redirected[stream])
            posix_spawn_file_actions_adddup2(&actions, files[stream], stream);
    if (wanted->discards_output)
        posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
    const int problem = posix_spawnp(&child, wanted->words[0], &actions, NULL,
                                     (char *const *)wanted->words, variables);
    posix_spawn_file_actions_destroy(&actions);
    free(variables);
    errno = problem;
    if (problem != 0)
        return false;
    while (waitpid(child, &status, 0) < 0)
        if (errno != EINTR)
            return false;
    *code = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    return true;
}

static size_t read_start(char *text, size_t capacity, int file)
{
    const ssize_t size = text && file >= 0 ? pread(file, text, capacity - 1, 0) : 0;
    if (text)
        text[size > 0 ? size : 0] = '\0';
    return size > 0 ? (size_t)size : 0;
}

static pfmt_status read_whole(const pfmt_process *wanted, int file, pfmt_error *error)
{
    const off_t size = lseek(file, 0, SEEK_END);
    *wanted->whole_output = size >= 0 ? malloc((size_t)size + 1) : NULL;
    if (!*wanted->whole_output)
        return pfmt_fail_memory(error);
    *wanted->whole_size = read_start(*wanted->whole_output, (size_t)size + 1, file);
    return *wanted->whole_size == (size_t)size
               ? PFMT_OK
               : pfmt_fail_in(error, PFMT_ERR_LIMIT, wanted->words[0], "",
                              "the program prints more than pfmt can hold");
}

pfmt_status pfmt_process_run(int *code, const pfmt_process *wanted, pfmt_error *error)
{
    const int files[STREAM_COUNT] = {file_with(wanted->input ? wanted->input : ""), file_with(""),
                                     file_with("")};
    *code = -1;
    pfmt_status status =
        files[0] >= 0 && files[1] >= 0 && files[2] >= 0 && spawn_and_wait(code, wanted, files)
            ? PFMT_OK
            : pfmt_fail_errno(error, "run it", wanted->words[0]);
    read_start(wanted->output, wanted->capacity, files[STDOUT_FILENO]);
    read_start(wanted->messages, wanted->message_capacity, files[STDERR_FILENO]);
    if (status == PFMT_OK && wanted->whole_output)
        status = read_whole(wanted, files[STDOUT_FILENO], error);
    for (int stream = 0; stream < STREAM_COUNT; stream++)
        if (files[stream] >= 0)
            close(files[stream]);
    return status;
}
