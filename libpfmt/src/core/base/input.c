#include "core/base/input.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

/* Linux cuts each request to the size of the disk's read-ahead, which is at least this much. */
#define PREFETCH_SIZE (128 * PFMT_KIB)

/* Without O_NONBLOCK, opening a FIFO would wait for a writer. */
#define OPEN_TO_READ (O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY)

/* Files that are kept get at most a quarter of the descriptors that a process may have. */
#define KEPT_SHARE 4

pfmt_status pfmt_input_fail_changed(const pfmt_input *input, pfmt_error *error)
{
    return pfmt_fail_in(error, PFMT_ERR_IO, input->path,
                        "wait until nothing writes to it, and try again",
                        "the file changed while it was being read");
}

static pfmt_status fail_read(const pfmt_input *input, pfmt_error *error)
{
    /* These are a disk's media errors, and the failed checksums of file systems that keep any. */
    const bool is_bad_sector =
        errno == EIO || errno == ENODATA || errno == EBADMSG || errno == EILSEQ;
    const pfmt_status status = pfmt_fail_errno(error, "read", input->path);
    if (is_bad_sector)
        pfmt_error_name_flaw(error, PFMT_FLAW_UNREADABLE);
    return status;
}

static pfmt_status read_file(const pfmt_input *input, pfmt_extent extent, void *bytes,
                             pfmt_error *error)
{
    for (uint64_t done = 0; done < extent.size;) {
        const ssize_t count = pread(input->descriptor, (uint8_t *)bytes + done, extent.size - done,
                                    (off_t)(extent.offset + done));
        if (count > 0)
            done += (uint64_t)count;
        else if (count == 0)
            return pfmt_input_fail_changed(input, error);
        else if (errno != EINTR)
            return fail_read(input, error);
    }
    return PFMT_OK;
}

static void close_file(pfmt_input *input)
{
    close(input->descriptor);
}

static void prefetch_file(const pfmt_input *input, pfmt_extent extent)
{
    for (uint64_t index = 0; index * PREFETCH_SIZE < extent.size; index++) {
        const pfmt_extent piece = pfmt_extent_piece(extent, PREFETCH_SIZE, index);
        posix_fadvise(input->descriptor, (off_t)piece.offset, (off_t)piece.size,
                      POSIX_FADV_WILLNEED);
    }
}

static const pfmt_input_kind file_kind = {read_file, close_file, prefetch_file};

pfmt_status pfmt_input_open(pfmt_input *input, const char *path, pfmt_error *error)
{
    *input = (pfmt_input){0};
    const int descriptor = open(path, OPEN_TO_READ);
    if (descriptor < 0)
        return pfmt_fail_errno(error, "open", path);
    return pfmt_input_adopt(input, descriptor, path, error);
}

pfmt_status pfmt_input_adopt(pfmt_input *input, int descriptor, const char *path, pfmt_error *error)
{
    *input = (pfmt_input){0};
    pfmt_status status = PFMT_OK;
    if (fstat(descriptor, &input->opened) != 0)
        status = pfmt_fail_errno(error, "examine", path);
    else if (S_ISDIR(input->opened.st_mode))
        status = pfmt_fail_hint(error, PFMT_ERR_USAGE, "name a file in it", "this is a folder");
    else if (!S_ISREG(input->opened.st_mode))
        status = pfmt_fail_hint(error, PFMT_ERR_USAGE, "save its content to a file first",
                                "this is not a regular file");
    else
        input->path = strdup(path);
    if (!input->path) {
        close(descriptor);
        return pfmt_error_locate(error, status ? status : pfmt_fail_memory(error), path);
    }
    input->kind = &file_kind;
    input->descriptor = descriptor;
    input->size = input->limit = (uint64_t)input->opened.st_size;
    return PFMT_OK;
}

pfmt_status pfmt_input_create(pfmt_input *input, const pfmt_input_kind *kind, void *context,
                              uint64_t size, const char *name, pfmt_error *error)
{
    *input = (pfmt_input){strdup(name), kind, context, size, size};
    if (input->path)
        return PFMT_OK;
    pfmt_input_close(input);
    return pfmt_fail_memory(error);
}

void pfmt_input_close(pfmt_input *input)
{
    if (input->kind && !input->is_window) {
        if (input->kind->close)
            input->kind->close(input);
        free(input->path);
    }
    *input = (pfmt_input){0};
}

pfmt_input pfmt_input_of_kind(const pfmt_input_kind *kind, void *context, uint64_t size,
                              const char *name)
{
    return (pfmt_input){(char *)name, kind, context, size, size, .is_window = true};
}

pfmt_input pfmt_input_of_descriptor(int descriptor, uint64_t size, const char *name)
{
    pfmt_input input = pfmt_input_of_kind(&file_kind, NULL, size, name);
    input.descriptor = descriptor;
    return input;
}

pfmt_input pfmt_input_window(const pfmt_input *whole, pfmt_extent part, const char *name)
{
    pfmt_input window = pfmt_input_of_kind(whole->kind, whole->context, part.size, name);
    window.start = whole->start + part.offset;
    window.limit = whole->limit;
    window.descriptor = whole->descriptor;
    return window;
}

bool pfmt_input_lies_in_file(const pfmt_input *input)
{
    return input->kind == &file_kind;
}

bool pfmt_input_is_file(const pfmt_input *input)
{
    return input->kind == &file_kind && !input->is_window;
}

pfmt_status pfmt_input_read(const pfmt_input *input, pfmt_extent extent, void *bytes,
                            pfmt_error *error)
{
    uint64_t end;
    if (extent.size == 0)
        return PFMT_OK;
    if (!pfmt_add(&extent.offset, input->start, extent.offset) ||
        !pfmt_add(&end, extent.offset, extent.size) || end > input->limit)
        return pfmt_fail_in(error, PFMT_ERR_IO, input->path, "", "cannot read past the end");
    return input->kind->read_at(input, extent, bytes, error);
}

pfmt_status pfmt_input_read_padded(const pfmt_input *input, pfmt_extent extent, void *bytes,
                                   pfmt_error *error)
{
    const pfmt_extent present = pfmt_extent_overlap(extent, (pfmt_extent){0, input->size});
    memset((uint8_t *)bytes + present.size, 0, extent.size - present.size);
    return pfmt_input_read(input, present, bytes, error);
}

pfmt_status pfmt_input_compare(bool *same, const pfmt_input *input, pfmt_extent extent,
                               const uint8_t *expected, pfmt_error *error)
{
    uint8_t found[16 * PFMT_KIB];
    for (uint64_t index = 0; *same && index * sizeof found < extent.size; index++) {
        const pfmt_extent piece = pfmt_extent_piece(extent, sizeof found, index);
        PFMT_TRY(pfmt_input_read_padded(input, piece, found, error));
        *same = memcmp(found, expected + index * sizeof found, piece.size) == 0;
    }
    return PFMT_OK;
}

void pfmt_input_prefetch(const pfmt_input *input, pfmt_extent extent)
{
    extent = pfmt_extent_overlap(extent, (pfmt_extent){0, input->size});
    if (input->kind->prefetch && extent.size > 0)
        input->kind->prefetch(input, (pfmt_extent){input->start + extent.offset, extent.size});
}

pfmt_status pfmt_input_load(uint8_t **out, const pfmt_input *input, pfmt_extent extent,
                            pfmt_error *error)
{
    *out = malloc(pfmt_max(1, extent.size));
    const pfmt_status status =
        *out ? pfmt_input_read(input, extent, *out, error) : pfmt_fail_memory(error);
    if (status != PFMT_OK) {
        free(*out);
        *out = NULL;
    }
    return status;
}

pfmt_status pfmt_input_require_size(const pfmt_input *input, uint64_t end, pfmt_error *error)
{
    if (end <= input->size)
        return PFMT_OK;
    const pfmt_status status = pfmt_fail_flaw(
        error, PFMT_FLAW_TRUNCATED, "download or copy it again",
        "the file is cut short: at least %" PRIu64 " bytes are missing", end - input->size);
    return pfmt_error_locate(error, status, input->path);
}

static bool same_inode(const struct stat *left, const struct stat *right)
{
    return left->st_dev == right->st_dev && left->st_ino == right->st_ino;
}

static bool is_unchanged(const struct stat *now, const struct stat *then)
{
    return same_inode(now, then) && now->st_size == then->st_size &&
           now->st_mtim.tv_sec == then->st_mtim.tv_sec &&
           now->st_mtim.tv_nsec == then->st_mtim.tv_nsec;
}

/* The context is the whole input, since a window has neither the file's path nor its state. */
static pfmt_status read_reopened(const pfmt_input *input, pfmt_extent extent, void *bytes,
                                 pfmt_error *error)
{
    const pfmt_input *whole = input->context;
    const int descriptor = open(whole->path, OPEN_TO_READ);
    if (descriptor < 0)
        return pfmt_fail_errno(error, "open", whole->path);
    const pfmt_input file = pfmt_input_of_descriptor(descriptor, whole->size, whole->path);
    struct stat now;
    const pfmt_status status = fstat(descriptor, &now) == 0 && is_unchanged(&now, &whole->opened)
                                   ? read_file(&file, extent, bytes, error)
                                   : pfmt_input_fail_changed(whole, error);
    close(descriptor);
    return status;
}

static const pfmt_input_kind reopened_kind = {read_reopened};

/* A new descriptor is the lowest that is free, so its number tells how many are in use. */
void pfmt_input_keep(pfmt_input *input)
{
    struct rlimit limit;
    if (!pfmt_input_is_file(input) || getrlimit(RLIMIT_NOFILE, &limit) != 0 ||
        (rlim_t)input->descriptor < limit.rlim_cur / KEPT_SHARE ||
        !pfmt_is_same_file(input->path, &input->opened))
        return;
    close(input->descriptor);
    input->descriptor = -1;
    input->kind = &reopened_kind;
    input->context = input;
}

pfmt_status pfmt_input_check_unchanged(const pfmt_input *input, const struct stat *earlier,
                                       pfmt_error *error)
{
    struct stat now;
    const bool is_reopened = input->kind == &reopened_kind && !input->is_window;
    if (!is_reopened && !pfmt_input_is_file(input))
        return PFMT_OK;
    if ((is_reopened ? stat(input->path, &now) : fstat(input->descriptor, &now)) != 0)
        return pfmt_fail_errno(error, "examine", input->path);
    return is_unchanged(&now, earlier) ? PFMT_OK : pfmt_input_fail_changed(input, error);
}

bool pfmt_is_untouched(const struct stat *now, const struct stat *then)
{
    return same_inode(now, then) && now->st_size == then->st_size &&
           now->st_ctim.tv_sec == then->st_ctim.tv_sec &&
           now->st_ctim.tv_nsec == then->st_ctim.tv_nsec;
}

bool pfmt_is_same_file(const char *path, const struct stat *state)
{
    struct stat other;
    return stat(path, &other) == 0 && same_inode(&other, state);
}

pfmt_status pfmt_read_small_file(uint8_t **out, size_t *size, const char *path, size_t limit,
                                 pfmt_error *error)
{
    *out = NULL;
    *size = 0;
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (descriptor < 0)
        return pfmt_fail_errno(error, "open", path);

    uint8_t *bytes = malloc(limit + 1);
    pfmt_status status = bytes ? PFMT_OK : pfmt_fail_memory(error);
    for (ssize_t count = 1; status == PFMT_OK && count != 0;) {
        count = read(descriptor, bytes + *size, limit + 1 - *size);
        if (count > 0)
            *size += (size_t)count;
        else if (count < 0 && errno != EINTR)
            status = pfmt_fail_errno(error, "read", path);
        if (*size > limit)
            status = pfmt_fail_too_large(error, limit);
    }
    close(descriptor);
    if (status == PFMT_OK)
        *out = bytes;
    else
        free(bytes);
    return pfmt_error_locate(error, status, path);
}
