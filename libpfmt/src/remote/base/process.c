#include "remote/base/process.h"

#include "core/base/memory.h"
#include "core/base/os.h"
#include "core/base/proc.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define STREAM_COUNT 3
#define TICK_MILLISECONDS 50
#define TICKS_TO_CLEAN_UP 6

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

static bool spawn(pid_t *child, const pfmt_process *wanted, const int *files)
{
    const bool is_redirected[STREAM_COUNT] = {wanted->input, wanted->output || wanted->whole_output,
                                              wanted->messages};
    char **variables = environment_without(wanted->hidden_variables);
    posix_spawn_file_actions_t actions;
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
    const int problem = posix_spawnp(child, wanted->words[0], &actions, NULL,
                                     (char *const *)wanted->words, variables);
    posix_spawn_file_actions_destroy(&actions);
    free(variables);
    errno = problem;
    return problem == 0;
}

static bool has_ended(pid_t child)
{
    siginfo_t end = {0};
    return waitid(P_PID, (id_t)child, &end, WEXITED | WNOHANG | WNOWAIT) != 0 || end.si_pid != 0;
}

static uint64_t size_of_files(const char *pattern)
{
    uint64_t size = 0;
    struct stat state;
    glob_t files = {0};
    if (pattern && glob(pattern, GLOB_BRACE | GLOB_NOSORT, NULL, &files) == 0)
        for (size_t index = 0; index < files.gl_pathc; index++)
            size += stat(files.gl_pathv[index], &state) == 0 ? (uint64_t)state.st_size : 0;
    globfree(&files);
    return size;
}

static pfmt_status watch(pid_t child, const pfmt_process *wanted, pfmt_error *error)
{
    pfmt_wait wait = pfmt_wait_start(wanted->patience);
    uint64_t reached = size_of_files(wanted->downloads);
    for (int pause = 1; !has_ended(child); pause += pause < TICK_MILLISECONDS) {
        const uint64_t size = pfmt_max(reached, size_of_files(wanted->downloads));
        pfmt_patience_count(wanted->patience, size - reached);
        reached = size;
        PFMT_TRY(pfmt_wait_look(&wait, wanted->job, wanted->words[0], error));
        poll(NULL, 0, pause);
    }
    /* Ctrl-C on a terminal reaches the child too, whose failure is then not the cause. */
    return pfmt_job_advance(wanted->job, 0, error);
}

/* Its own children go too. They would hold our standard error open, for which a caller may wait. */
static void stop(pid_t child)
{
    pfmt_proc_signal_tree(child, SIGTERM);
    for (int tick = 0; tick < TICKS_TO_CLEAN_UP && !has_ended(child); tick++)
        poll(NULL, 0, TICK_MILLISECONDS);
    pfmt_proc_signal_tree(child, SIGKILL);
}

static pfmt_status await(int *code, pid_t child, const pfmt_process *wanted, pfmt_error *error)
{
    const pfmt_status status = wanted->job ? watch(child, wanted, error) : PFMT_OK;
    if (status != PFMT_OK && !has_ended(child))
        stop(child);
    int end = 0;
    while (waitpid(child, &end, 0) < 0)
        if (errno != EINTR)
            return pfmt_fail_errno(error, "run it", wanted->words[0]);
    *code = WIFEXITED(end) ? WEXITSTATUS(end) : 128 + WTERMSIG(end);
    return status == PFMT_ERR_IO ? pfmt_error_locate(error, status, wanted->words[0]) : status;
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
    pid_t child;
    *code = -1;
    pfmt_status status =
        files[0] >= 0 && files[1] >= 0 && files[2] >= 0 && spawn(&child, wanted, files)
            ? await(code, child, wanted, error)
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
