#include "mount/file_system.h"

#include "core/base/clock.h"
#include "core/base/proc.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

/* Nothing in a mount ever changes, so the kernel may remember everything. */
#define CACHE_SECONDS 86400
#define BLOCK_SIZE (128 * 1024)
#define SECTOR_SIZE 512
#define LOOK_SECONDS 0.05

static pfmt_file_system *current(void)
{
    return fuse_get_context()->private_data;
}

static void *start(struct fuse_conn_info *connection, struct fuse_config *config)
{
    connection->want &= ~(unsigned)FUSE_CAP_AUTO_INVAL_DATA;
    config->kernel_cache = 1;
    config->entry_timeout = config->negative_timeout = config->attr_timeout = CACHE_SECONDS;
    return current();
}

static int describe(const char *path, struct stat *status, struct fuse_file_info *open_file)
{
    (void)open_file;
    const pfmt_file_system *self = current();
    const pfmt_planned_file *file;
    if (!pfmt_mount_tree_find(&file, &self->tree, path + 1))
        return -ENOENT;
    const uint64_t size = file ? file->size : 0;
    *status = (struct stat){
        .st_mode = (mode_t)((file ? S_IFREG : S_IFDIR) | S_IRUSR |
                            (!file || file->executable ? S_IXUSR : 0)),
        .st_nlink = 1, /* for a folder, this means that its subfolders are not counted */
        .st_uid = getuid(),
        .st_gid = getgid(),
        .st_size = (off_t)size,
        .st_blksize = (blksize_t)BLOCK_SIZE,
        .st_blocks = (blkcnt_t)pfmt_divide_up(size, SECTOR_SIZE),
    };
    status->st_atime = status->st_mtime = status->st_ctime = self->mounted_at;
    return 0;
}

typedef struct {
    void *buffer;
    fuse_fill_dir_t fill;
} listing;

static bool add_name(void *context, const char *name, bool is_folder)
{
    const listing *self = context;
    const struct stat status = {.st_mode = is_folder ? S_IFDIR : S_IFREG};
    return self->fill(self->buffer, name, &status, 0, 0) == 0;
}

static int list(const char *path, void *buffer, fuse_fill_dir_t fill, off_t offset,
                struct fuse_file_info *open_folder, enum fuse_readdir_flags flags)
{
    (void)offset, (void)open_folder, (void)flags;
    listing names = {buffer, fill};
    return add_name(&names, ".", true) && add_name(&names, "..", true) &&
                   pfmt_mount_tree_list(&current()->tree, path + 1, add_name, &names)
               ? 0
               : -ENOMEM;
}

static void tell_of_failure(pfmt_file_system *self, const char *path, const pfmt_error *error)
{
    if (error->status == PFMT_ERR_CANCELLED || !strcmp(error->message, self->last_failure.message))
        return;
    self->last_failure = *error;
    pfmt_job_notice(pfmt_reader_job(self->windows.reader), "cannot read \"%.200s\" from %s: %s",
                    path, pfmt_reader_path(self->windows.reader), error->message);
}

static void tell_of_repair(pfmt_file_system *self)
{
    pfmt_reader *reader = self->windows.reader;
    if (self->has_told_of_repair || !self->windows.has_repaired)
        return;
    self->has_told_of_repair = true;
    const pfmt_damage damage = pfmt_reader_damage(reader);
    pfmt_job_notice(
        pfmt_reader_job(reader),
        "%s is damaged%s%s%s, and is repaired as it is read; `pfmt repair` mends the file",
        pfmt_reader_path(reader), damage.file_count ? " (" : "", damage.files,
        damage.file_count ? ")" : "");
}

/* A page fault that fails is a SIGBUS, which would crash a program that handles Ctrl-C. */
bool pfmt_file_system_is_interrupted(pfmt_file_system *self)
{
    const pid_t requester = self->requester;
    if (requester <= 0 || pfmt_clock_now() < self->look_at)
        return false;
    if (pfmt_proc_is_signalled(requester, SIGINT) && !pfmt_proc_may_map(requester, self->folder))
        return true;
    self->look_at = pfmt_clock_now() + LOOK_SECONDS;
    return false;
}

static int admit(const char *path, struct fuse_file_info *open_file)
{
    (void)open_file;
    pfmt_file_system *self = current();
    pfmt_error error;
    if (!self->doorman.admit || self->doorman.admit(self->doorman.context, &error) == PFMT_OK)
        return 0;
    tell_of_failure(self, path + 1, &error);
    return error.status == PFMT_ERR_CANCELLED ? -EINTR : -EACCES;
}

static int read_file(const char *path, char *bytes, size_t size, off_t offset,
                     struct fuse_file_info *open_file)
{
    (void)open_file;
    pfmt_file_system *self = current();
    const pfmt_planned_file *file;
    if (!pfmt_mount_tree_find(&file, &self->tree, path + 1) || !file)
        return -ENOENT;
    const pfmt_extent extent =
        pfmt_extent_overlap((pfmt_extent){(uint64_t)offset, size}, (pfmt_extent){0, file->size});
    pfmt_error error;
    self->look_at = pfmt_clock_now() + LOOK_SECONDS;
    self->requester = fuse_get_context()->pid;
    const pfmt_status status =
        pfmt_file_windows_read(&self->windows, file, extent, (uint8_t *)bytes, &error);
    self->requester = 0;
    if (status != PFMT_OK) {
        tell_of_failure(self, file->path, &error);
        return status == PFMT_ERR_CANCELLED ? -EINTR : -EIO;
    }
    tell_of_repair(self);
    return (int)extent.size;
}

const struct fuse_operations pfmt_file_system_operations = {
    .init = start,
    .getattr = describe,
    .readdir = list,
    .open = admit,
    .read = read_file,
};
