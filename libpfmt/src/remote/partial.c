#include "remote/partial.h"

#include "core/base/memory.h"
#include "core/base/path.h"
#include "core/container/scan.h"

#include <stdio.h>
#include <xxhash.h>

/* The hidden name depends on the signed id, so what an earlier run left is a part of this very
 * file. */
pfmt_status pfmt_partial_open(pfmt_partial *partial, const pfmt_reader *reader, const char *path,
                              pfmt_output_kind kind, pfmt_error *error)
{
    const char *slash = strrchr(path, '/'), *id = pfmt_reader_model(reader)->id;
    const uint64_t hash = XXH3_64bits_withSeed(id, strlen(id), XXH3_64bits(path, strlen(path)));
    const pfmt_layout *layout = pfmt_reader_layout(reader);
    *partial = (pfmt_partial){reader, .states = pfmt_allocate(layout->chunk_count, 1)};
    if (!partial->states)
        return pfmt_fail_memory(error);
    snprintf(partial->path, sizeof partial->path, "%.*s" PFMT_TEMPORARY_PREFIX "%016jx.partial",
             slash ? (int)(slash + 1 - path) : 0, path, (uintmax_t)hash);
    PFMT_TRY(pfmt_output_resume(&partial->output, &partial->earlier_size, path, partial->path, kind,
                                error));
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
