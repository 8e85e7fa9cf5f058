#include "remote/fetch.h"

/* One request moves at most this much, so that the connections end at about the same time. */
#define MAX_REQUEST_SIZE (128 * PFMT_MIB)
#define MIN_REQUEST_SIZE (16 * PFMT_MIB)

uint64_t pfmt_remote_file_size(const pfmt_remote_file *file)
{
    uint64_t size = 0;
    for (size_t index = 0; index < file->part_count; index++)
        size += file->parts[index].size;
    return size;
}

/* A part that is shorter than it was listed is damaged, and must not move the parts after it. */
static pfmt_status fill_with_zeros(pfmt_byte_range *range, pfmt_job *job, pfmt_error *error)
{
    static const uint8_t zeros[64 * PFMT_KIB];
    while (range->arrived < range->wanted.size)
        PFMT_TRY(pfmt_byte_range_take(
            range, zeros, pfmt_min(sizeof zeros, range->wanted.size - range->arrived), job, error));
    return PFMT_OK;
}

pfmt_status pfmt_fetch(pfmt_remote *remote, const pfmt_remote_file *file, pfmt_byte_range *range,
                       pfmt_error *error)
{
    if (file->part_count == 1)
        return range->wanted.size ? remote->transport->get(remote, file->parts, range, error)
                                  : PFMT_OK;
    range->total = 0;
    for (pfmt_remote_part *part = file->parts; part < PFMT_END_OF(file->parts, file->part_count);
         part++) {
        const pfmt_extent shared =
            pfmt_extent_overlap(range->wanted, (pfmt_extent){range->total, part->size});
        pfmt_byte_range inner = {{shared.offset - range->total, shared.size},
                                 range->bytes,
                                 range->output,
                                 range->target + range->arrived,
                                 range->is_counted};
        range->total += part->size;
        if (shared.size == 0)
            continue;
        PFMT_TRY(remote->transport->get(remote, part, &inner, error));
        PFMT_TRY(fill_with_zeros(&inner, remote->job, error));
        range->arrived += inner.arrived;
        range->was_ignored |= inner.was_ignored;
    }
    return PFMT_OK;
}

typedef struct {
    const pfmt_bulk_fetch *bulk;
    pfmt_extent *requests;
    size_t count;
} fetcher;

static pfmt_status fetch_request(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    const fetcher *self = context;
    const pfmt_bulk_fetch *bulk = self->bulk;
    const pfmt_extent wanted = self->requests[index];
    pfmt_byte_range range = {wanted, NULL, bulk->output, bulk->base + wanted.offset,
                             bulk->is_counted};
    PFMT_TRY(bulk->local ? pfmt_byte_range_copy(&range, bulk->local, bulk->remote->job, error)
                         : pfmt_fetch(bulk->remote, bulk->file, &range, error));
    return bulk->on_arrival ? bulk->on_arrival(bulk->context, wanted, error) : PFMT_OK;
}

static pfmt_status plan_requests(fetcher *self, const pfmt_extent *runs, size_t count,
                                 pfmt_error *error)
{
    uint64_t total = 0;
    for (size_t index = 0; index < count; index++)
        total += runs[index].size;
    const uint64_t size =
        pfmt_max(MIN_REQUEST_SIZE, pfmt_min(total / 4 / PFMT_CONNECTIONS, MAX_REQUEST_SIZE));
    for (const pfmt_extent *run = runs; run < PFMT_END_OF(runs, count); run++) {
        for (uint64_t index = 0; index * size < run->size; index++)
            PFMT_TRY(PFMT_PUSH(self->requests, self->count, error,
                               pfmt_extent_piece(*run, size, index)));
    }
    return PFMT_OK;
}

pfmt_status pfmt_fetch_runs(const pfmt_bulk_fetch *bulk, const pfmt_extent *runs, size_t count,
                            pfmt_error *error)
{
    fetcher self = {bulk};
    pfmt_status status = plan_requests(&self, runs, count, error);
    if (status == PFMT_OK)
        status = pfmt_remote_run(bulk->remote, fetch_request, &self, self.count, error);
    free(self.requests);
    return status;
}

pfmt_status pfmt_runs_add(pfmt_extent **runs, size_t *count, pfmt_extent extent, pfmt_error *error)
{
    if (*count > 0 && pfmt_extent_end((*runs)[*count - 1]) == extent.offset) {
        (*runs)[*count - 1].size += extent.size;
        return PFMT_OK;
    }
    return PFMT_PUSH(*runs, *count, error, extent);
}

pfmt_status pfmt_remote_file_matches(bool *matches, pfmt_remote *remote,
                                     const pfmt_remote_file *file, const pfmt_input *input,
                                     pfmt_error *error)
{
    *matches = input->size == pfmt_remote_file_size(file);
    if (!*matches)
        return PFMT_OK;
    pfmt_blob *blobs = pfmt_allocate(file->part_count, sizeof *blobs);
    if (!blobs)
        return pfmt_fail_memory(error);
    for (uint64_t index = 0, offset = 0; index < file->part_count; offset += blobs[index++].size)
        blobs[index] = (pfmt_blob){.size = file->parts[index].size, .input = input, offset};
    const pfmt_status status = pfmt_blobs_hash(blobs, file->part_count, remote->job, error);
    for (size_t index = 0; index < file->part_count; index++)
        *matches &= strcmp(blobs[index].digest.text, file->parts[index].digest.text) == 0;
    free(blobs);
    return status;
}
