#include "remote/input.h"

#include "core/container/frame.h"
#include "model/formats/archive/archive.h"
#include "remote/attestations.h"
#include "remote/block_cache.h"
#include "remote/shelf.h"
#include "remote/table.h"
#include "remote/whole.h"

#include <stdatomic.h>

#define FIRST_REACH (32 * PFMT_KIB)

/* A few small reads get a request each. Many, as when damage is decoded, go through the cache. */
#define SMALL_READ_SIZE (32 * PFMT_KIB)
#define MAX_SMALL_READS 16

typedef struct {
    pfmt_remote *remote;
    const pfmt_remote_file *file;
    pfmt_remote_input_options options;
    uint64_t size;
    uint8_t *front, *back; /* the first and the last `reach` bytes */
    uint64_t reach;
    atomic_size_t small_reads;
    pfmt_block_cache cache;
    pfmt_shelf *shelf; /* NULL unless it is a seal */

    /* If the file cannot be read in ranges, it is downloaded whole, and `local` is open. */
    pfmt_output whole;
    pfmt_input downloaded, local;
    pfmt_spill spill;
} remote_input;

static pfmt_status fetch_exactly(remote_input *self, pfmt_extent extent, void *bytes,
                                 pfmt_error *error)
{
    pfmt_byte_range range = {extent, bytes};
    PFMT_TRY(pfmt_fetch(self->remote, self->file, &range, error));
    if (range.arrived != extent.size || (extent.size > 0 && range.total != self->size))
        return pfmt_remote_fail_changed(error);
    return PFMT_OK;
}

static pfmt_status read_at(const pfmt_input *input, pfmt_extent extent, void *bytes,
                           pfmt_error *error)
{
    remote_input *self = input->context;
    const pfmt_extent back = {self->size - self->reach, self->reach};
    if (self->local.kind)
        return pfmt_input_read(&self->local, extent, bytes, error);
    if (pfmt_extent_end(extent) <= self->reach) {
        pfmt_extent_copy(extent, bytes, (pfmt_extent){0, self->reach}, self->front);
        return PFMT_OK;
    }
    if (extent.offset >= back.offset) {
        pfmt_extent_copy(extent, bytes, back, self->back);
        return PFMT_OK;
    }
    const bool is_cached = self->options.use != PFMT_READ_ONCE ||
                           (extent.size < SMALL_READ_SIZE && ++self->small_reads > MAX_SMALL_READS);
    return pfmt_error_locate(error,
                             is_cached ? pfmt_block_cache_read(&self->cache, extent, bytes, error)
                                       : fetch_exactly(self, extent, bytes, error),
                             input->path);
}

/* A failure here shows again when the bytes are read. */
static void prefetch(const pfmt_input *input, pfmt_extent extent)
{
    remote_input *self = input->context;
    if (!self->local.kind && self->options.use != PFMT_READ_ONCE)
        (void)!pfmt_block_cache_fill(&self->cache, extent, NULL);
}

static void release(remote_input *self)
{
    pfmt_remote_shelf_free(self->shelf);
    pfmt_block_cache_release(&self->cache);
    pfmt_spill_close(&self->spill);
    pfmt_input_close(&self->downloaded);
    pfmt_output_close(&self->whole);
    free(self->back);
    free(self->front);
    if (self->options.owns_remote)
        pfmt_remote_free(self->remote);
    free(self);
}

static void close_input(pfmt_input *input)
{
    release(input->context);
}

static void serve(pfmt_input *input, pfmt_job *job)
{
    const remote_input *self = input->context;
    if (self->options.owns_remote)
        self->remote->job = job;
}

static pfmt_status get_attestations(uint8_t **out, size_t *size, const pfmt_input *input,
                                    pfmt_error *error)
{
    const remote_input *self = input->context;
    *out = NULL;
    *size = 0;
    return self->file ? pfmt_remote_get_attestations(out, size, self->remote, self->file, error)
                      : PFMT_OK;
}

static const pfmt_shelf *shelf_of(const pfmt_input *input)
{
    const remote_input *self = input->context;
    return self->shelf;
}

static const pfmt_input_kind input_kind = {read_at, close_input,      prefetch, .is_slow = true,
                                           serve,   get_attestations, shelf_of};

/* Makes both ends `reach` bytes long. The front already has its first `front_size` bytes. */
static pfmt_status extend_ends(remote_input *self, uint64_t front_size, uint64_t reach,
                               pfmt_error *error)
{
    uint8_t *front = realloc(self->front, reach + 1);
    self->front = front ? front : self->front;
    uint8_t *back = realloc(self->back, reach + 1);
    self->back = back ? back : self->back;
    if (!front || !back)
        return pfmt_fail_memory(error);
    const uint64_t added = reach - self->reach;
    memmove(back + added, back, self->reach);
    self->reach = reach;
    PFMT_TRY(fetch_exactly(self, (pfmt_extent){front_size, reach - front_size}, front + front_size,
                           error));
    if (reach < self->size)
        return fetch_exactly(self, (pfmt_extent){self->size - reach, added}, back, error);
    memcpy(back, front, reach);
    return PFMT_OK;
}

static pfmt_status fetch_whole(remote_input *self, pfmt_error *error)
{
    const char *beside = self->options.beside;
    PFMT_TRY(beside ? pfmt_output_create_scratch_beside(&self->whole, beside, error)
                    : pfmt_output_create_scratch(&self->whole, error));
    pfmt_job_begin_stage(self->remote->job, "pulling",
                         self->size == PFMT_UNKNOWN_SIZE ? 0 : self->size);
    PFMT_TRY(pfmt_fetch_whole(&self->size, self->remote, self->file, &self->whole,
                              self->options.policy, error));
    self->local = self->downloaded = pfmt_output_as_input(&self->whole, self->size);
    return PFMT_OK;
}

static pfmt_status choose_member(remote_input *self, const pfmt_archive *archive, pfmt_error *error)
{
    size_t count = 0;
    for (const pfmt_member *member = archive->members;
         member < PFMT_END_OF(archive->members, archive->count); member++) {
        if (member->kind != PFMT_MEMBER_FILE ||
            !(pfmt_ends_with(member->name, ".pdm") || archive->count == 1))
            continue;
        self->local = pfmt_input_window(member->place.input,
                                        (pfmt_extent){member->place.offset, member->size},
                                        self->remote->shown);
        self->size = member->size;
        count++;
    }
    return count == 1 ? PFMT_OK
                      : pfmt_fail(error, PFMT_ERR_UNKNOWN_FORMAT,
                                  "its layer is an archive with %zu .pdm files", count);
}

/* Other tools put a model into a tar, and may compress that. */
static pfmt_status open_archive(remote_input *self, pfmt_error *error)
{
    bool matches;
    PFMT_TRY(
        pfmt_remote_file_matches(&matches, self->remote, self->file, &self->downloaded, error));
    if (!matches)
        return pfmt_fail_hint(error, PFMT_ERR_TAMPERED, "ask its publisher to push it again",
                              "its layer does not have the digest that names it");
    pfmt_archive archive;
    self->spill.source_size = self->size;
    pfmt_status status = pfmt_archive_read(&archive, &self->downloaded, PFMT_ARCHIVE_CHECKED,
                                           &self->spill, self->remote->job, error);
    if (status == PFMT_OK)
        status = choose_member(self, &archive, error);
    pfmt_archive_release(&archive);
    self->remote->is_archived = true;
    return status;
}

static pfmt_status open_downloaded(remote_input *self, pfmt_error *error)
{
    PFMT_TRY(pfmt_input_open(&self->downloaded, self->options.downloaded, error));
    self->size = self->downloaded.size;
    self->local =
        pfmt_input_window(&self->downloaded, (pfmt_extent){0, self->size}, self->remote->shown);
    return PFMT_OK;
}

/* Even the least metadata fills so many bytes of each end, so none of them is payload. */
static uint64_t least_reach(void)
{
    const pfmt_interleaver least = pfmt_metadata_interleaver(PFMT_MIN_ENVELOPE_SIZE);
    return PFMT_HEADERS_SIZE + pfmt_metadata_size(&least) + PFMT_ALIGNMENT;
}

static pfmt_status refuse_whole(bool is_archive, pfmt_error *error)
{
    return pfmt_fail_hint(error, is_archive ? PFMT_ERR_UNKNOWN_FORMAT : PFMT_ERR_UNSUPPORTED,
                          "`pfmt inspect` downloads all of it", "it was not read, since %s",
                          is_archive ? "its layer is an archive" : "the server sends no ranges");
}

static pfmt_status fetch_ends(remote_input *self, pfmt_error *error)
{
    const bool wants_ends = self->options.use == PFMT_READ_ENDS;
    pfmt_byte_range first = {{0, wants_ends ? least_reach() : FIRST_REACH}, self->front};
    PFMT_TRY(pfmt_fetch(self->remote, self->file, &first, error));
    const pfmt_bytes head = {self->front, first.arrived};
    const bool is_archive = *self->remote->manifest_digest.text && self->remote->named &&
                            self->file->part_count == 1 &&
                            (pfmt_is_tar(head) || pfmt_is_compressed(head));
    self->size = first.arrived < first.wanted.size ? first.arrived : first.total;
    const bool has_no_ranges = first.was_ignored || self->size == PFMT_UNKNOWN_SIZE;
    const bool may_be_spliced =
        self->options.use == PFMT_READ_OFTEN && !pfmt_remote_part_is_pinned(self->file->parts);
    if (is_archive || may_be_spliced || (self->size > first.arrived && has_no_ranges)) {
        PFMT_TRY(wants_ends ? refuse_whole(is_archive, error) : fetch_whole(self, error));
        return is_archive ? open_archive(self, error) : PFMT_OK;
    }
    if (self->size < first.arrived)
        return pfmt_fail(error, PFMT_ERR_IO, "the server sends more bytes than it says there are");
    const uint64_t stated = wants_ends ? pfmt_min(pfmt_metadata_reach(self->front), self->size) : 0;
    PFMT_TRY(extend_ends(self, first.arrived, pfmt_max(first.arrived, stated), error));
    if (self->size < PFMT_HEADERS_SIZE)
        return PFMT_OK;
    uint64_t reach = pfmt_metadata_reach(self->front);
    if (reach == 0)
        reach = pfmt_metadata_reach(self->back + self->reach - PFMT_HEADERS_SIZE);
    reach = pfmt_min(reach, self->size);
    return reach > self->reach ? extend_ends(self, self->reach, reach, error) : PFMT_OK;
}

pfmt_status pfmt_remote_input_open(pfmt_input *input, pfmt_remote *remote,
                                   const pfmt_remote_file *file, pfmt_remote_input_options options,
                                   pfmt_error *error)
{
    remote_input *self = malloc(sizeof *self);
    *input = (pfmt_input){0};
    if (!self) {
        if (options.owns_remote)
            pfmt_remote_free(remote);
        return pfmt_fail_memory(error);
    }
    *self = (remote_input){remote, file, options, .front = calloc(FIRST_REACH, 1)};
    const char *name = options.name ? options.name : remote->shown;
    pfmt_status status = self->front ? PFMT_OK : pfmt_fail_memory(error);
    if (status == PFMT_OK && file)
        status = options.downloaded ? open_downloaded(self, error) : fetch_ends(self, error);
    if (status == PFMT_OK && options.joins_seal && (!file || pfmt_remote_is_seal(remote, file)))
        status = pfmt_remote_shelf_new(&self->shelf, remote, file, options.use == PFMT_READ_PIECES,
                                       error);
    self->cache = (pfmt_block_cache){remote, file, self->size, options.use == PFMT_READ_OFTEN};
    if (status == PFMT_OK)
        return pfmt_input_create(input, &input_kind, self, self->size, name, error);
    pfmt_error_locate(error, status, name);
    release(self);
    return status;
}

/* The metadata at the front has a digest of everything else. */
pfmt_status pfmt_remote_input_check_same(const pfmt_input *input, pfmt_error *error)
{
    remote_input *self = input->context;
    if (self->local.kind || pfmt_remote_part_is_pinned(self->file->parts))
        return PFMT_OK;
    uint8_t *front = malloc(self->reach + 1);
    pfmt_status status = front ? fetch_exactly(self, (pfmt_extent){0, self->reach}, front, error)
                               : pfmt_fail_memory(error);
    if (status == PFMT_OK && memcmp(front, self->front, self->reach) != 0)
        status = pfmt_remote_fail_changed(error);
    free(front);
    return status;
}

pfmt_remote *pfmt_remote_input_place(const pfmt_remote_file **file, const pfmt_input *input)
{
    const remote_input *self = input->kind == &input_kind ? input->context : NULL;
    *file = self ? self->file : NULL;
    return self ? self->remote : NULL;
}

const pfmt_input *pfmt_remote_input_local_copy(const pfmt_input *input)
{
    const remote_input *self = input->context;
    return self->local.kind ? &self->local : NULL;
}
