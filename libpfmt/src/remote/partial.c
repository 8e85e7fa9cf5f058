#include "remote/partial.h"

#include "core/base/memory.h"
#include "core/base/path.h"
#include "core/container/scan.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>
#include <xxhash.h>

#define ENDING ".partial"
#define HASH_DIGITS 8

/* A download of an earlier release would never be resumed. One that is running has a lock. */
static void remove_other_versions(const char *path)
{
    const char *own = (const char *)pfmt_path_name(path).data;
    char *folder = pfmt_path_parent(path);
    DIR *listing = folder ? opendir(folder) : NULL;
    for (const struct dirent *entry; listing && (entry = readdir(listing));) {
        if (strncmp(entry->d_name, own, strlen(PFMT_TEMPORARY_PREFIX) + HASH_DIGITS) != 0 ||
            !pfmt_ends_with(entry->d_name, ENDING) || strcmp(entry->d_name, own) == 0)
            continue;
        const int file =
            openat(dirfd(listing), entry->d_name, O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
        if (file < 0)
            continue;
        if (flock(file, LOCK_EX | LOCK_NB) == 0)
            unlinkat(dirfd(listing), entry->d_name, 0);
        close(file);
    }
    if (listing)
        closedir(listing);
    free(folder);
}

static unsigned hash_of(const char *text)
{
    return (uint32_t)XXH3_64bits(text, strlen(text));
}

/* The hidden name depends on the signed id, so what an earlier run left is a part of this very
 * file. */
pfmt_status pfmt_partial_open(pfmt_partial *partial, const pfmt_reader *reader, const char *path,
                              pfmt_output_kind kind, pfmt_error *error)
{
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    const pfmt_layout *layout = pfmt_reader_layout(reader);
    *partial = (pfmt_partial){reader, .states = pfmt_allocate(layout->chunk_count, 1)};
    if (!partial->states)
        return pfmt_fail_memory(error);
    snprintf(partial->path, sizeof partial->path, "%.*s" PFMT_TEMPORARY_PREFIX "%0*x%0*x" ENDING,
             (int)(name - path), path, HASH_DIGITS, hash_of(name), HASH_DIGITS,
             hash_of(pfmt_reader_model(reader)->id));
    PFMT_TRY(pfmt_output_resume(&partial->output, &partial->earlier_size, path, partial->path, kind,
                                error));
    remove_other_versions(partial->path);
    return pfmt_output_truncate(&partial->output, layout->size, error);
}

void pfmt_partial_close(pfmt_partial *partial)
{
    pfmt_output_close(&partial->output);
    free((void *)partial->states);
}

/* The scan skips every chunk whose state is not 0, so that value stands for "missing". */
static pfmt_status note_chunk(void *context, uint64_t chunk, const pfmt_digest *digest,
                              const uint8_t *bytes, void *scratch, pfmt_error *error)
{
    (void)bytes, (void)scratch, (void)error;
    const pfmt_partial *partial = context;
    if (pfmt_reader_is_signed(partial->reader, chunk, digest))
        partial->states[chunk] = true;
    return PFMT_OK;
}

pfmt_status pfmt_partial_check(pfmt_partial *partial, pfmt_extent chunks, const pfmt_job *job,
                               pfmt_error *error)
{
    const pfmt_layout *layout = pfmt_reader_layout(partial->reader);
    const pfmt_input written = pfmt_output_as_input(&partial->output, layout->size);
    const pfmt_scan scan = {layout, &written, chunks, partial->states, .visit = note_chunk,
                            partial};
    return pfmt_scan_run(&scan, job, error);
}

/* Returns the first data chunk that starts at or after this offset of the file. */
static uint64_t chunk_from(const pfmt_layout *layout, uint64_t offset)
{
    uint64_t low = 0;
    for (uint64_t high = layout->data_chunks; low < high;) {
        const uint64_t middle = low + (high - low) / 2;
        if (pfmt_layout_chunk(layout, middle).offset < offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

pfmt_extent pfmt_partial_chunks_within(const pfmt_partial *partial, pfmt_extent extent)
{
    const pfmt_layout *layout = pfmt_reader_layout(partial->reader);
    const uint64_t first = chunk_from(layout, extent.offset);
    uint64_t end = chunk_from(layout, pfmt_extent_end(extent));
    if (end > first &&
        pfmt_extent_end(pfmt_layout_chunk(layout, end - 1)) > pfmt_extent_end(extent))
        end--;
    return (pfmt_extent){first, end - first};
}
