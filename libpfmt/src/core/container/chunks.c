/* Gets verified chunks. One that fails its digest is mended, and then hashed again. */
#include "core/container/reader_state.h"

#include "core/base/memory.h"
#include "core/container/lending.h"
#include "core/container/realign.h"
#include "core/container/scan.h"

#include <unistd.h>

typedef struct {
    pfmt_reader *reader;
    pfmt_job *job;
    const pfmt_chunk_walk *walk;
    uint64_t *pending; /* damaged data chunks of one group that have yet to match */
    size_t pending_count;
    size_t copy_count; /* how many copies an attempt tries, beginning with the reader's own */
} walker;

#define MATCHED UINT64_MAX

/* How much of a seal's data is decoded at a time: two of the longest stripes. */
#define BATCH_SIZE (128 * PFMT_MIB)

static pfmt_status deliver(const walker *self, uint64_t chunk, const uint8_t *bytes, void *scratch,
                           pfmt_error *error)
{
    const pfmt_chunk_walk *walk = self->walk;
    const size_t size = pfmt_layout_chunk(&self->reader->manifest.layout, chunk).size;
    return walk->visit
               ? walk->visit(walk->context, chunk, (pfmt_bytes){bytes, size}, scratch, error)
               : pfmt_job_advance(self->job, size, error);
}

static pfmt_status judge_chunk(void *context, uint64_t chunk, const pfmt_digest *digest,
                               const uint8_t *bytes, void *scratch, pfmt_error *error)
{
    const walker *self = context;
    if (pfmt_reader_is_signed(self->reader, chunk, digest))
        return deliver(self, chunk, bytes, scratch, error);
    pfmt_reader_mark_damaged(self->reader, chunk);
    return PFMT_OK;
}

/* Tries a pending chunk from the reader's own file with the patch, and then from each other copy.
 */
static pfmt_status try_chunk(void *context, size_t index, void *scratch, pfmt_error *error)
{
    const walker *self = context;
    pfmt_reader *reader = self->reader;
    const pfmt_layout *layout = &reader->manifest.layout;
    const uint64_t chunk = self->pending[index];
    const pfmt_extent place = pfmt_layout_chunk(layout, chunk);
    uint8_t *bytes = (uint8_t *)scratch + self->walk->scratch_size;
    const bool is_lost =
        pfmt_patch_has_lost(&reader->mender.patch, pfmt_layout_rows(layout, chunk));
    for (size_t copy = is_lost; copy < self->copy_count; copy++) {
        pfmt_digest digest;
        const pfmt_copy *source = &reader->copies[copy];
        PFMT_TRY(pfmt_copy_lends_rows(reader, source)
                     ? pfmt_lender_read(reader, source, chunk, bytes, error)
                     : pfmt_copy_read(source, place, bytes, error));
        if (copy == 0)
            PFMT_TRY(pfmt_patch_apply(&reader->mender.patch, pfmt_layout_stored(layout, chunk),
                                      bytes, error));
        PFMT_TRY(pfmt_sha256_bytes(&digest, (pfmt_bytes){bytes, place.size}, error));
        if (pfmt_reader_is_signed(reader, chunk, &digest)) {
            self->pending[index] = MATCHED;
            return deliver(self, chunk, bytes, scratch, error);
        }
    }
    return PFMT_OK;
}

/* Delivers the pending chunks that now match, and removes them from the list. */
static pfmt_status attempt(walker *self, size_t copy_count, pfmt_error *error)
{
    const size_t largest =
        pfmt_layout_largest_chunk(&self->reader->manifest.layout, self->walk->chunks);
    self->copy_count = copy_count;
    PFMT_TRY(pfmt_job_run(self->job, try_chunk, self, self->pending_count,
                          self->walk->scratch_size + largest, error));
    size_t left = 0;
    for (size_t index = 0; index < self->pending_count; index++)
        if (self->pending[index] != MATCHED)
            self->pending[left++] = self->pending[index];
    self->pending_count = left;
    return PFMT_OK;
}

/*
 * Decodes the stripes of the rows that fail their checksums. If that is not enough, the checksums
 * may have been changed with the rows, so it decodes all stripes that the chunks lie in.
 */
static pfmt_status decode(walker *self, pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    /* Other readers wait for this, so it takes all threads even within one of their tasks. */
    pfmt_job job = pfmt_job_branch(self->job, reader->job.runtime.threads);
    pfmt_extent *ranges = pfmt_allocate(self->pending_count, sizeof *ranges);
    pfmt_status status = ranges ? PFMT_OK : pfmt_fail_memory(error);
    for (int round = 0; status == PFMT_OK && round < 2 && self->pending_count > 0; round++) {
        for (size_t index = 0; index < self->pending_count; index++)
            ranges[index] = pfmt_layout_rows(&reader->manifest.layout, self->pending[index]);
        const pfmt_patch_request request = {ranges, self->pending_count, round == 0};
        bool has_grown;
        status = pfmt_patch_decode(&has_grown, &reader->mender.patch, request, &job, error);
        if (status == PFMT_OK && has_grown)
            status = attempt(self, 1, error);
    }
    free(ranges);
    return status;
}

static int compare_chunks(const void *left_pointer, const void *right_pointer)
{
    const uint64_t *left = left_pointer, *right = right_pointer;
    return (*left > *right) - (*left < *right);
}

/* Moves the pending chunks that lie in these stripes to the end of the list, and counts them. */
static size_t gather_batch(walker *self, pfmt_extent stripes)
{
    const pfmt_layout *layout = &self->reader->manifest.layout;
    size_t first = self->pending_count;
    for (size_t index = first; index-- > 0;) {
        const uint64_t chunk = self->pending[index];
        const pfmt_cell cell =
            pfmt_interleaver_cell(&layout->interleaver, &self->reader->mender.patch.group,
                                  pfmt_layout_rows(layout, chunk).offset);
        if (cell.stripe >= stripes.offset && cell.stripe < pfmt_extent_end(stripes)) {
            self->pending[index] = self->pending[--first];
            self->pending[first] = chunk;
        }
    }
    return self->pending_count - first;
}

/*
 * A seal's chunk lies in one stripe. A walk over all chunks thus needs a stripe's corrected rows
 * only once, and no file to keep them in.
 */
static pfmt_status decode_in_batches(walker *self, pfmt_error *error)
{
    pfmt_patch *patch = &self->reader->mender.patch;
    const pfmt_interleaver *interleaver = patch->block.interleaver;
    const size_t width = BATCH_SIZE / interleaver->code.data_count / interleaver->row_size;
    const bool may_spill = patch->may_spill;
    pfmt_status status = PFMT_OK;
    patch->may_spill = false;
    for (size_t first = 0; status == PFMT_OK && first < patch->group.stripe_count; first += width) {
        walker batch = *self;
        batch.pending_count = gather_batch(self, (pfmt_extent){first, width});
        self->pending_count -= batch.pending_count;
        batch.pending += self->pending_count;
        if (batch.pending_count > 0 && patch->group.stripe_count > width)
            pfmt_patch_trim(patch);
        status = decode(&batch, error);
        self->pending_count += batch.pending_count;
    }
    patch->may_spill = may_spill;
    qsort(self->pending, self->pending_count, sizeof *self->pending, compare_chunks);
    return status;
}

static bool walks_whole_seal(const walker *self)
{
    const pfmt_manifest *manifest = &self->reader->manifest;
    return manifest->model.sealed && self->walk->chunks.offset == 0 &&
           self->walk->chunks.size >= manifest->index.count;
}

static pfmt_status realign(bool *has_changed, const walker *self, pfmt_effort effort,
                           pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    *has_changed = false;
    for (size_t index = 0; index < reader->mender.used_copy_count; index++) {
        bool is_shifted;
        PFMT_TRY(pfmt_copy_realign(&is_shifted, &reader->copies[index], &reader->manifest.layout,
                                   &reader->envelope, effort, self->job, error));
        *has_changed |= is_shifted;
    }
    const pfmt_copy *own = reader->copies;
    reader->shifts = own->shift_count ? own->shift_count - (own->shifts->distance == 0) : 0;
    if (*has_changed)
        pfmt_patch_release(&reader->mender.patch);
    return PFMT_OK;
}

static pfmt_status start_patch(pfmt_reader *reader, uint64_t group, pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    if (reader->mender.patch.stripes &&
        reader->mender.patch.group.first_row ==
            pfmt_interleaver_group(&layout->interleaver, group).first_row)
        return PFMT_OK;
    PFMT_TRY(pfmt_patch_start_payload(&reader->mender.patch, reader->copies,
                                      reader->mender.used_copy_count, layout, group, error));
    reader->mender.patch.spill = reader->mender.spill;
    return PFMT_OK;
}

/* A file that claims more data than there are bytes must fail without the work of decoding it. */
static bool is_worth_mending(const pfmt_reader *reader, uint64_t group)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    const pfmt_extent data = pfmt_layout_group(layout, group);
    uint64_t present = 0;
    for (size_t index = 0; index < reader->copy_count; index++)
        present += pfmt_min(reader->copies[index].file.size, layout->size) -
                   reader->copies[index].absent_size;
    return present > (layout->interleaver.is_spread ? data.size : data.offset);
}

/* Asks the first slow copy for the pending chunks, in as few requests as possible. */
static void prefetch_pending(const walker *self)
{
    const pfmt_reader *reader = self->reader;
    const pfmt_copy *copy = reader->copies + 1,
                    *end = reader->copies + reader->mender.used_copy_count;
    while (copy < end && !copy->file.kind->is_slow)
        copy++;
    if (copy < end && pfmt_copy_lends_rows(reader, copy)) {
        pfmt_lender_prefetch(reader, copy, self->pending, self->pending_count);
        return;
    }
    for (size_t index = 0; copy < end && index < self->pending_count;) {
        pfmt_extent run = pfmt_layout_chunk(&reader->manifest.layout, self->pending[index]);
        while (++index < self->pending_count &&
               self->pending[index] == self->pending[index - 1] + 1)
            run.size += pfmt_layout_chunk(&reader->manifest.layout, self->pending[index]).size;
        pfmt_input_prefetch(&copy->file, run);
    }
}

/* Whether reading a chunk again, without decoding, can give other bytes than those that failed. */
static bool may_read_otherwise(const pfmt_reader *reader)
{
    const pfmt_copy *own = reader->copies;
    return reader->mender.used_copy_count > 1 || own->shift_count > 0 || own->file.kind->is_slow ||
           reader->mender.patch.has_decoded;
}

static pfmt_status mend_with_used_copies(walker *self, uint64_t group, pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    for (pfmt_effort effort = PFMT_EFFORT_QUICK; effort <= PFMT_EFFORT_FULL; effort++) {
        bool has_changed;
        PFMT_TRY(realign(&has_changed, self, effort, error));
        if (effort == PFMT_EFFORT_FULL && !has_changed)
            break;
        PFMT_TRY(start_patch(reader, group, error));
        prefetch_pending(self);
        if (may_read_otherwise(reader))
            PFMT_TRY(attempt(self, reader->mender.used_copy_count, error));
        PFMT_TRY(walks_whole_seal(self) ? decode_in_batches(self, error) : decode(self, error));
        if (self->pending_count == 0)
            break;
    }
    return PFMT_OK;
}

/* What the parity at hand can give is not downloaded. It is not tried on holes that are too large.
 */
static pfmt_status mend(walker *self, uint64_t group, pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    const bool is_in_vain = reader->mender.used_copy_count == 1 &&
                            pfmt_copy_lends_rows(reader, &reader->copies[reader->copy_count - 1]) &&
                            pfmt_holes_exceed_parity(reader, self->pending, self->pending_count);
    if (!is_in_vain)
        PFMT_TRY(mend_with_used_copies(self, group, error));
    if (self->pending_count == 0 || reader->mender.used_copy_count == reader->copy_count)
        return PFMT_OK;
    reader->mender.used_copy_count = reader->copy_count;
    pfmt_patch_release(&reader->mender.patch);
    return mend_with_used_copies(self, group, error);
}

static bool is_to_mend(const walker *self, uint64_t chunk)
{
    const pfmt_chunk_walk *walk = self->walk;
    return self->reader->chunk_states[chunk] == PFMT_CHUNK_DAMAGED &&
           (!walk->wants_mended || walk->wants_mended(walk->context, chunk));
}

/* Mends the damaged chunks from `*chunk` to the end of its group, and moves `*chunk` past them. */
static pfmt_status mend_group(walker *self, uint64_t *chunk, uint64_t end, pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    const uint64_t group = pfmt_layout_group_of(&reader->manifest.layout, *chunk);
    self->pending_count = 0;
    for (; *chunk < end && pfmt_layout_group_of(&reader->manifest.layout, *chunk) == group;
         ++*chunk)
        if (is_to_mend(self, *chunk))
            self->pending[self->pending_count++] = *chunk;
    const bool is_decoded = is_worth_mending(reader, group);
    if (is_decoded)
        PFMT_TRY(mend(self, group, error));
    for (size_t index = 0; index < self->pending_count; index++)
        pfmt_reader_mark_lost(reader, self->pending[index],
                              is_decoded ? &reader->mender.patch : NULL);
    return PFMT_OK;
}

static pfmt_status mend_all(walker *self, pfmt_extent chunks, pfmt_error *error)
{
    const uint64_t end = pfmt_extent_end(chunks);
    pfmt_status status = PFMT_OK;
    for (uint64_t chunk = chunks.offset; status == PFMT_OK && chunk < end;) {
        if (!is_to_mend(self, chunk)) {
            chunk++;
            continue;
        }
        if (!self->pending)
            self->pending = pfmt_allocate(end - chunk, sizeof *self->pending);
        status = self->pending ? mend_group(self, &chunk, end, error) : pfmt_fail_memory(error);
    }
    free(self->pending);
    if (status == PFMT_OK && pfmt_chunks_reach(self->reader, chunks, PFMT_CHUNK_LOST))
        return pfmt_reader_fail_lost(self->reader, error);
    return status;
}

/* What a thread was changing when this process was forked cannot even be freed. */
static void forget_mending(pfmt_reader *reader)
{
    reader->mender.patch = (pfmt_patch){0};
    reader->mender.spill = NULL;
    for (pfmt_copy *copy = reader->copies; copy < reader->copies + reader->copy_count; copy++) {
        copy->shifts = NULL;
        copy->shift_count = 0;
        copy->effort = PFMT_EFFORT_NONE;
    }
}

pfmt_status pfmt_mender_begin(pfmt_access access, pfmt_error *error)
{
    pfmt_mender *mender = &access.reader->mender;
    pfmt_lock_result result;
    PFMT_TRY(pfmt_job_wait_for(&result, access.job, &mender->lock, error));
    if (result == PFMT_LOCK_TAKEN_OVER)
        forget_mending(access.reader);
    /* The parent goes on writing to the patch's scratch file. */
    if (mender->process != getpid())
        pfmt_patch_release(&mender->patch);
    mender->process = getpid();
    return PFMT_OK;
}

void pfmt_mender_end(pfmt_reader *reader)
{
    pfmt_lock_give(&reader->mender.lock);
}

pfmt_status pfmt_chunks_check(pfmt_access access, const pfmt_chunk_walk *walk, pfmt_error *error)
{
    pfmt_reader *reader = access.reader;
    const pfmt_scan scan = {&reader->manifest.layout,
                            &reader->copies->stored,
                            walk->chunks,
                            reader->chunk_states,
                            walk->visit != NULL,
                            walk->scratch_size,
                            judge_chunk,
                            &(walker){reader, access.job, walk}};
    return pfmt_scan_run(&scan, access.job, error);
}

pfmt_status pfmt_chunks_mend(pfmt_access access, const pfmt_chunk_walk *walk, pfmt_error *error)
{
    pfmt_reader *reader = access.reader;
    const pfmt_extent data =
        pfmt_extent_overlap(walk->chunks, (pfmt_extent){0, reader->manifest.layout.data_chunks});
    if (!pfmt_chunks_reach(reader, data, PFMT_CHUNK_DAMAGED))
        return PFMT_OK;
    if (!walk->is_mending)
        PFMT_TRY(pfmt_mender_begin(access, error));
    const pfmt_status status = mend_all(&(walker){reader, access.job, walk}, data, error);
    if (!walk->is_mending)
        pfmt_mender_end(reader);
    return status;
}

pfmt_status pfmt_chunks_walk(pfmt_access access, const pfmt_chunk_walk *walk, pfmt_error *error)
{
    PFMT_TRY(pfmt_access_check(access, error));
    PFMT_TRY(pfmt_chunks_check(access, walk, error));
    return pfmt_chunks_mend(access, walk, error);
}
