/* The life of a mount: preparing its folder, mounting, serving and unmounting. */
#include <pfmt/mount.h>

#include "core/base/path.h"
#include "mount/file_system.h"
#include "unpack/sealed_source.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse3/fuse_lowlevel.h>
#include <poll.h>
#include <unistd.h>

#define DEVICE "/dev/fuse"
#define POLL_MILLISECONDS 200
#define WITHOUT_FUSE "use `pfmt unpack`, which needs no FUSE"

struct pfmt_mount {
    pfmt_file_system file_system;
    struct fuse *fuse;
    bool is_mounted;
    pfmt_runtime callers; /* the reader's own, for which the mount stands in while it serves */
};

static pfmt_status check_device(const char *folder, pfmt_error *error)
{
    const int device = open(DEVICE, O_RDWR | O_CLOEXEC);
    if (device < 0)
        return pfmt_fail_in(error, PFMT_ERR_IO, folder,
                            "give a container " DEVICE " and the right to mount, or " WITHOUT_FUSE,
                            "there is no FUSE here: cannot open " DEVICE ": %s", strerror(errno));
    close(device);
    return PFMT_OK;
}

/* A mount would hide what the folder holds. */
static pfmt_status prepare_folder(bool *is_new, const char *folder, pfmt_error *error)
{
    DIR *listing = opendir(folder);
    *is_new = !listing && errno == ENOENT;
    if (*is_new)
        return pfmt_path_make_folders(folder, 0777, error);
    if (!listing && errno == ENOTCONN)
        return pfmt_fail_in(error, PFMT_ERR_IO, folder, "free it with `fusermount3 -u`",
                            "an earlier mount was killed, and still holds the folder");
    if (!listing)
        return pfmt_fail_errno(error, "open the folder", folder);
    bool is_empty = true;
    for (const struct dirent *entry; is_empty && (entry = readdir(listing));)
        is_empty = strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0;
    closedir(listing);
    return is_empty ? PFMT_OK
                    : pfmt_fail_in(error, PFMT_ERR_USAGE, folder,
                                   "name another folder, or free a mount with `fusermount3 -u`",
                                   "the folder is not empty");
}

static pfmt_status attach(pfmt_mount *mount, const char *folder, pfmt_error *error)
{
    char program[] = "pfmt", options[] = "-oro,default_permissions,fsname=pfmt,subtype=pfmt";
    char *words[] = {program, options};
    struct fuse_args arguments = FUSE_ARGS_INIT(2, words);
    mount->fuse = fuse_new(&arguments, &pfmt_file_system_operations,
                           sizeof pfmt_file_system_operations, &mount->file_system);
    fuse_opt_free_args(&arguments);
    if (!mount->fuse)
        return pfmt_fail_memory(error);

    /* libfuse keeps the path for unmounting, and by then the working folder may be another. */
    const char *absolute = mount->file_system.folder = realpath(folder, NULL);
    if (!absolute)
        return pfmt_fail_errno(error, "find the folder", folder);
    mount->is_mounted = fuse_mount(mount->fuse, absolute) == 0;
    if (!mount->is_mounted)
        return pfmt_fail_in(error, PFMT_ERR_IO, folder,
                            "install fuse3, and name a folder of your own; or " WITHOUT_FUSE,
                            "FUSE does not allow this mount");
    return PFMT_OK;
}

static pfmt_status start(pfmt_mount *mount, const char *folder, pfmt_error *error)
{
    const pfmt_reader *reader = mount->file_system.windows.reader;
    bool is_new;
    PFMT_TRY(pfmt_reader_check_trust(reader, error));
    PFMT_TRY(pfmt_check_outside_seal(reader, folder, error));
    PFMT_TRY(pfmt_mount_tree_make(&mount->file_system.tree, pfmt_reader_contents(reader), error));
    PFMT_TRY(check_device(folder, error));
    PFMT_TRY(prepare_folder(&is_new, folder, error));
    const pfmt_status status = attach(mount, folder, error);
    if (status != PFMT_OK && is_new)
        rmdir(folder);
    return status;
}

pfmt_status pfmt_mount_new(pfmt_mount **out, pfmt_reader *reader, const char *folder,
                           pfmt_error *error)
{
    pfmt_mount *mount = *out = pfmt_allocate(1, sizeof *mount);
    if (!mount)
        return pfmt_fail_memory(error);
    mount->file_system.windows.reader = reader;
    mount->file_system.mounted_at = time(NULL);
    const pfmt_status status = start(mount, folder, error);
    if (status != PFMT_OK) {
        pfmt_mount_free(mount);
        *out = NULL;
    }
    return pfmt_error_locate(error, status, pfmt_reader_path(reader));
}

pfmt_file_system *pfmt_mount_file_system(pfmt_mount *mount)
{
    return &mount->file_system;
}

/* Returns 0, or an errno. */
static int serve_request(struct fuse_session *session, struct fuse_buf *request)
{
    struct pollfd device = {fuse_session_fd(session), POLLIN};
    const int ready = poll(&device, 1, POLL_MILLISECONDS);
    if (ready <= 0)
        return ready < 0 ? errno : 0;
    const int size = fuse_session_receive_buf(session, request);
    if (size > 0)
        fuse_session_process_buf(session, request);
    return size < 0 ? -size : 0;
}

static bool goes_on(void *user, const char *stage, uint64_t done, uint64_t total)
{
    pfmt_mount *mount = user;
    const pfmt_runtime *callers = &mount->callers;
    return (!callers->progress || callers->progress(callers->user, stage, done, total)) &&
           !pfmt_file_system_is_interrupted(&mount->file_system);
}

static void pass_notice_on(void *user, const char *message)
{
    const pfmt_runtime *callers = &((const pfmt_mount *)user)->callers;
    if (callers->notice)
        callers->notice(callers->user, message);
}

pfmt_status pfmt_mount_serve(pfmt_mount *mount, pfmt_error *error)
{
    pfmt_job *job = pfmt_reader_job(mount->file_system.windows.reader);
    struct fuse_session *session = fuse_get_session(mount->fuse);
    /* A request can be withdrawn between the poll and the read, which must not block then. */
    fcntl(fuse_session_fd(session), F_SETFL, O_NONBLOCK);
    struct fuse_buf request = {0};
    int failure = 0;
    mount->callers = job->runtime;
    job->runtime.progress = goes_on;
    job->runtime.notice = pass_notice_on;
    job->runtime.user = mount;
    pfmt_job_begin_stage(job, "serving", 0);
    while (!failure && !fuse_session_exited(session) && pfmt_job_advance(job, 0, NULL) == PFMT_OK) {
        failure = serve_request(session, &request);
        failure = failure == EINTR || failure == EAGAIN ? 0 : failure;
    }
    pfmt_file_windows_await(&mount->file_system.windows);
    job->runtime = mount->callers;
    free(request.mem);
    errno = failure;
    return failure ? pfmt_fail_errno(error, "receive a request", DEVICE) : PFMT_OK;
}

void pfmt_mount_free(pfmt_mount *mount)
{
    if (!mount)
        return;
    if (mount->is_mounted)
        fuse_unmount(mount->fuse);
    if (mount->fuse)
        fuse_destroy(mount->fuse);
    if (mount->file_system.doorman.release)
        mount->file_system.doorman.release(mount->file_system.doorman.context);
    pfmt_file_windows_release(&mount->file_system.windows);
    pfmt_mount_tree_release(&mount->file_system.tree);
    free(mount->file_system.folder);
    free(mount);
}
