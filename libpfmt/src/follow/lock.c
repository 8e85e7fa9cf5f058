#include "follow/lock.h"

#include "core/base/clock.h"
#include "core/base/output.h"
#include "keys/keyring.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#define PAUSE_MICROSECONDS 2000

static pfmt_status open_beside(int *descriptor, const char *path, pfmt_error *error)
{
    char *folder = pfmt_path_parent(path), *name = NULL;
    pfmt_status status = folder && asprintf(&name, "%s.lock", path) >= 0
                             ? pfmt_path_make_folders(folder, PFMT_MODE_PRIVATE_FOLDER, error)
                             : pfmt_fail_memory(error);
    if (status == PFMT_OK &&
        (*descriptor = open(name, O_RDWR | O_CREAT | O_CLOEXEC, PFMT_MODE_PRIVATE)) < 0)
        status = pfmt_fail_errno(error, "open", name);
    free(name);
    free(folder);
    return status;
}

static pfmt_status wait_for(int descriptor, const char *path, double seconds, pfmt_job *job,
                            pfmt_error *error)
{
    const double deadline = pfmt_clock_now() + seconds;
    while (flock(descriptor, LOCK_EX | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK && errno != EINTR)
            return pfmt_fail_errno(error, "lock", path);
        if (pfmt_clock_now() > deadline)
            return pfmt_fail_in(error, PFMT_ERR_IO, path, "try again when that one has ended",
                                "another process has locked it");
        PFMT_TRY(pfmt_job_advance(job, 0, error));
        usleep(PAUSE_MICROSECONDS);
    }
    return PFMT_OK;
}

pfmt_status pfmt_file_lock(int *descriptor, const char *path, double seconds, pfmt_job *job,
                           pfmt_error *error)
{
    *descriptor = -1;
    PFMT_TRY(open_beside(descriptor, path, error));
    const pfmt_status status = wait_for(*descriptor, path, seconds, job, error);
    if (status != PFMT_OK) {
        close(*descriptor);
        *descriptor = -1;
    }
    return status;
}

/* Closing is not enough, since a child that was forked meanwhile has the descriptor too. */
void pfmt_file_unlock(int descriptor)
{
    if (descriptor < 0)
        return;
    flock(descriptor, LOCK_UN);
    close(descriptor);
}
