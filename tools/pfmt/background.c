#include "background.h"

#include "progress.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#define SIGNAL_EXIT_BASE 128

static _Noreturn void await_child(pid_t child, int link)
{
    while (poll(&(struct pollfd){link, POLLIN}, 1, -1) < 0)
        if (progress_is_interrupted())
            kill(child, SIGTERM);
    char ready;
    if (read(link, &ready, 1) == 1 && !progress_is_interrupted())
        _exit(0);
    int status;
    const bool has_status = waitpid(child, &status, 0) == child;
    progress_obey_signal();
    if (has_status && WIFSIGNALED(status))
        _exit(SIGNAL_EXIT_BASE + WTERMSIG(status));
    _exit(has_status ? WEXITSTATUS(status) : 2);
}

pfmt_status background_fork(int *link, pfmt_error *error)
{
    int ends[2];
    const pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0)
        return fail_for_errno(error, "start a process", "");
    close(ends[child > 0]);
    if (child > 0)
        await_child(child, ends[0]);
    *link = ends[1];
    return PFMT_OK;
}

void background_detach(int link)
{
    setsid();
    const int nowhere = open("/dev/null", O_RDWR);
    for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
        dup2(nowhere, stream);
    if (nowhere > STDERR_FILENO)
        close(nowhere);
    openlog("pfmt", LOG_PID, LOG_USER);
    (void)!write(link, "", 1);
    close(link);
}

void background_log(const char *message)
{
    char line[4096] = "";
    FILE *stream = fmemopen(line, sizeof line - 1, "w");
    if (!stream)
        return;
    pfmt_text_write(stream, message);
    fclose(stream);
    syslog(LOG_WARNING, "%s", line);
}
