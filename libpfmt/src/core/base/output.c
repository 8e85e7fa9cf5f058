#include "core/base/output.h"

#include "core/base/attributes.h"
#include "core/base/os.h"
#include "core/base/path.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

static pfmt_status open_in(pfmt_output *output, const char *folder, mode_t mode, pfmt_error *error)
{
    output->descriptor = pfmt_os_create_unnamed(folder, mode);
    if (output->descriptor >= 0)
        return PFMT_OK;
    char *path = pfmt_path_temporary(folder);
    if (!path)
        return pfmt_fail_memory(error);
    output->descriptor = open(path, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, mode);
    if (output->descriptor < 0) {
        const pfmt_status status = pfmt_fail_errno(error, "create", output->path);
        free(path);
        return status;
    }
    output->temporary_path = path;
    return PFMT_OK;
}

static void forget_temporary_path(pfmt_output *output)
{
    free(output->temporary_path);
    output->temporary_path = NULL;
}

static pfmt_status check_content(const char *path, pfmt_output_kind kind, pfmt_error *error)
{
    pfmt_input old;
    if (access(path, R_OK) != 0 && errno == EACCES)
        return pfmt_fail_to_replace(error, "you may not read it");
    PFMT_TRY(pfmt_input_open(&old, path, error));
    const pfmt_status status = kind.check(kind.context, &old, error);
    pfmt_input_close(&old);
    return status;
}

static pfmt_status check_replaceable(const char *path, const struct stat *old,
                                     pfmt_output_kind kind, pfmt_error *error)
{
    if (!S_ISREG(old->st_mode))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "name a file to write",
                              "the output exists and is not a regular file");
    if (kind.force)
        return PFMT_OK;
    if (!kind.check)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "choose another name",
                              "the file exists, and will not be replaced");
    if (!(old->st_mode & (S_IWUSR | S_IWGRP | S_IWOTH)))
        return pfmt_fail_to_replace(error, "it is read-only");
    return old->st_size > 0 ? check_content(path, kind, error) : PFMT_OK;
}

/* With the standard output in a file, /dev/stdout is a link to that, and would be replaced. */
pfmt_status pfmt_output_check_name(const char *path, pfmt_error *error)
{
    const bool is_dash = strcmp(path, "-") == 0;
    if (!is_dash && strcmp(path, "/dev/stdout") != 0 && strcmp(path, "/dev/stderr") != 0)
        return PFMT_OK;
    return pfmt_fail_in(error, PFMT_ERR_USAGE, path,
                        is_dash ? "give the output a name; write ./- if you mean that one"
                                : "give the output a name",
                        "this cannot go to the standard output or another stream");
}

/* Checks what has the name now, unless that is `old` still. It updates `old`. */
static pfmt_status examine(struct stat *old, const char *path, pfmt_output_kind kind,
                           pfmt_error *error)
{
    PFMT_TRY(pfmt_output_check_name(path, error));
    struct stat now;
    /* A link that leads nowhere takes up the name too: its target's disk may not be mounted. */
    const bool needs_free_name = !kind.check && !kind.force;
    if (stat(path, &now) != 0 && (!needs_free_name || lstat(path, &now) != 0))
        now = (struct stat){0};
    else if (!pfmt_is_untouched(&now, old))
        PFMT_TRY(pfmt_error_locate(error, check_replaceable(path, &now, kind, error), path));
    *old = now;
    return PFMT_OK;
}

pfmt_status pfmt_output_check(const char *path, pfmt_output_kind kind, pfmt_error *error)
{
    return examine(&(struct stat){0}, path, kind, error);
}

static bool inherits_attributes(const pfmt_output *output)
{
    return output->old.st_mode != 0 && !output->kind.resets_attributes;
}

/* A file that will get narrower permissions is private until then. */
static mode_t first_mode(const pfmt_output *output, mode_t mode)
{
    return inherits_attributes(output) && !(output->old.st_mode & S_IROTH) ? PFMT_MODE_PRIVATE
                                                                           : mode;
}

static pfmt_status start(pfmt_output *output, const char *path, pfmt_output_kind kind,
                         pfmt_error *error)
{
    *output = (pfmt_output){.path = strdup(path), .descriptor = -1, kind};
    return output->path ? examine(&output->old, path, kind, error) : pfmt_fail_memory(error);
}

static pfmt_status open_beside(pfmt_output *output, mode_t mode, pfmt_error *error)
{
    char *folder = output->path ? pfmt_path_parent(output->path) : NULL;
    const pfmt_status status =
        folder ? open_in(output, folder, mode, error) : pfmt_fail_memory(error);
    free(folder);
    return status;
}

pfmt_status pfmt_output_create(pfmt_output *output, const char *path, mode_t mode,
                               pfmt_output_kind kind, pfmt_error *error)
{
    PFMT_TRY(start(output, path, kind, error));
    return open_beside(output, first_mode(output, mode), error);
}

mode_t pfmt_mode_of_copy(const pfmt_input *source)
{
    const mode_t readers = pfmt_input_is_file(source) ? source->opened.st_mode : PFMT_MODE_FILE;
    const mode_t group = readers & S_IRGRP ? S_IRGRP | S_IWGRP : 0;
    const mode_t others = readers & S_IROTH ? S_IROTH | S_IWOTH : 0;
    return PFMT_MODE_PRIVATE | group | others;
}

static pfmt_status claim_partial(pfmt_output *output, uint64_t *size, const char *partial_path,
                                 pfmt_error *error)
{
    struct stat state;
    output->descriptor = open(partial_path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW,
                              first_mode(output, PFMT_MODE_FILE));
    if (output->descriptor < 0)
        return pfmt_fail_errno(error, "create", output->path);
    if ((flock(output->descriptor, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) ||
        fstat(output->descriptor, &state) != 0 || state.st_uid != geteuid() || state.st_nlink != 1)
        return pfmt_fail_in(error, PFMT_ERR_IO, partial_path, "wait for it, or remove this file",
                            "another pull or another user has this download");
    *size = (uint64_t)state.st_size;
    return PFMT_OK;
}

pfmt_status pfmt_output_resume(pfmt_output *output, uint64_t *size, const char *path,
                               const char *partial_path, pfmt_output_kind kind, pfmt_error *error)
{
    *size = 0;
    PFMT_TRY(start(output, path, kind, error));
    output->temporary_path = strdup(partial_path);
    if (!output->temporary_path)
        return pfmt_fail_memory(error);
    const pfmt_status status = claim_partial(output, size, partial_path, error);
    if (status != PFMT_OK)
        forget_temporary_path(output); /* the file is not ours, so closing must not remove it */
    return status;
}

pfmt_status pfmt_output_reopen(pfmt_output *output, pfmt_error *error)
{
    close(output->descriptor);
    const pfmt_status status = claim_partial(output, &(uint64_t){0}, output->temporary_path, error);
    if (status != PFMT_OK)
        forget_temporary_path(output);
    return status;
}

void pfmt_output_suspend(pfmt_output *output)
{
    forget_temporary_path(output);
    pfmt_output_close(output);
}

pfmt_status pfmt_output_create_scratch(pfmt_output *output, pfmt_error *error)
{
    const char *folder = getenv("TMPDIR");
    *output = (pfmt_output){.path = strdup(folder && *folder ? folder : "/tmp"), .descriptor = -1};
    if (!output->path)
        return pfmt_fail_memory(error);
    return open_in(output, output->path, PFMT_MODE_PRIVATE, error);
}

pfmt_status pfmt_output_create_scratch_beside(pfmt_output *output, const char *path,
                                              pfmt_error *error)
{
    *output = (pfmt_output){.path = strdup(path), .descriptor = -1};
    return open_beside(output, PFMT_MODE_PRIVATE, error);
}

pfmt_status pfmt_output_write(const pfmt_output *output, pfmt_extent extent, const void *bytes,
                              pfmt_error *error)
{
    for (uint64_t done = 0; done < extent.size;) {
        const ssize_t count = pwrite(output->descriptor, (const uint8_t *)bytes + done,
                                     extent.size - done, (off_t)(extent.offset + done));
        if (count >= 0)
            done += (uint64_t)count;
        else if (errno != EINTR)
            return pfmt_fail_errno(error, "write", output->path);
    }
    return PFMT_OK;
}

pfmt_status pfmt_output_truncate(const pfmt_output *output, uint64_t size, pfmt_error *error)
{
    return ftruncate(output->descriptor, (off_t)size) == 0
               ? PFMT_OK
               : pfmt_fail_errno(error, "write", output->path);
}

pfmt_input pfmt_output_as_input(const pfmt_output *output, uint64_t size)
{
    return pfmt_input_of_descriptor(output->descriptor, size, output->path);
}

static int link_as(const pfmt_output *output, const char *path)
{
    if (output->temporary_path)
        return link(output->temporary_path, path);
    return pfmt_os_name_unnamed(output->descriptor, path);
}

/* Only a rename replaces a file atomically, and only a file with a name can be renamed. */
static pfmt_status rename_into_place(pfmt_output *output, const char *folder, pfmt_error *error)
{
    if (!output->temporary_path) {
        char *path = pfmt_path_temporary(folder);
        if (!path)
            return pfmt_fail_memory(error);
        const int result = link_as(output, path);
        output->temporary_path = path;
        if (result != 0)
            return pfmt_fail_errno(error, "create", output->path);
    }
    if (rename(output->temporary_path, output->path) != 0)
        return pfmt_fail_errno(error, "replace", output->path);
    forget_temporary_path(output);
    return PFMT_OK;
}

static pfmt_status replace(pfmt_output *output, const char *folder, pfmt_error *error)
{
    PFMT_TRY(examine(&output->old, output->path, output->kind, error));
    if (inherits_attributes(output))
        PFMT_TRY(pfmt_attributes_copy(output->descriptor, output->path, &output->old, error));
    return rename_into_place(output, folder, error);
}

pfmt_status pfmt_output_commit(pfmt_output *output, pfmt_error *error)
{
    if (fsync(output->descriptor) != 0)
        return pfmt_fail_errno(error, "write", output->path);
    char *folder = pfmt_path_parent(output->path);
    if (!folder)
        return pfmt_fail_memory(error);

    /* Linking also fails where the file system has no hard links; renaming works there. */
    const pfmt_status status =
        link_as(output, output->path) == 0 ? PFMT_OK : replace(output, folder, error);
    pfmt_path_sync_folder(folder);
    free(folder);
    return status;
}

void pfmt_output_close(pfmt_output *output)
{
    /* The name goes first, because closing releases the lock on a partial file. */
    if (output->temporary_path)
        unlink(output->temporary_path);
    if (output->path && output->descriptor >= 0)
        close(output->descriptor);
    free(output->temporary_path);
    free(output->path);
    *output = (pfmt_output){0};
}

pfmt_status pfmt_output_finish(pfmt_output *output, pfmt_status status, pfmt_error *error)
{
    if (status == PFMT_OK)
        status = pfmt_output_commit(output, error);
    pfmt_output_close(output);
    return status;
}

pfmt_status pfmt_write_file(const char *path, pfmt_bytes content, mode_t mode,
                            pfmt_output_kind kind, pfmt_error *error)
{
    pfmt_output output;
    pfmt_status status = pfmt_output_create(&output, path, mode, kind, error);
    if (status == PFMT_OK)
        status = pfmt_output_write(&output, (pfmt_extent){0, content.size}, content.data, error);
    return pfmt_output_finish(&output, status, error);
}

pfmt_status pfmt_output_check_not_input(const char *path, const struct stat *input,
                                        pfmt_error *error)
{
    if (!pfmt_is_same_file(path, input))
        return PFMT_OK;
    return pfmt_fail_in(error, PFMT_ERR_USAGE, path, "choose another name or place for the output",
                        "the output would replace an input");
}
