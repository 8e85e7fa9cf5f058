/* Reads the payload. Each chunk is hashed, and on a mismatch is repaired and hashed again. */
#include "core/container/reader.h"

#include "core/base/memory.h"

/* The part of a walk that lies in one group. */
typedef struct {
    pfmt_reader *reader;
    pfmt_extent extent;
    pfmt_visitor *visitor;
    void *context;
    uint64_t first_chunk;
    size_t chunk_count;
    bool patched; /* whether this is the second pass */
    bool matched[PFMT_MAX_GROUP_CHUNKS];
} group_walk;

static pfmt_extent payload_chunk(const pfmt_layout *layout, uint64_t chunk)
{
    return pfmt_extent_piece((pfmt_extent){0, layout->data.size}, layout->chunk_size, chunk);
}

static pfmt_status visit(const group_walk *walk, pfmt_extent chunk, const uint8_t *bytes,
                         pfmt_error *error)
{
    const pfmt_extent wanted = pfmt_extent_overlap(chunk, walk->extent);
    if (walk->visitor)
        PFMT_TRY(
            walk->visitor(walk->context, wanted, bytes + (wanted.offset - chunk.offset), error));
    return pfmt_job_advance(&walk->reader->job, wanted.size, error);
}

static pfmt_status try_chunk(void *context, size_t index, void *scratch, pfmt_error *error)
{
    group_walk *walk = context;
    pfmt_reader *reader = walk->reader;
    const pfmt_layout *layout = &reader->manifest.layout;
    const uint64_t chunk = walk->first_chunk + index;
    const pfmt_extent place = pfmt_layout_chunk(layout, chunk);
    if (walk->matched[index] || reader->chunk_states[chunk] == PFMT_CHUNK_LOST ||
        (reader->chunk_states[chunk] == PFMT_CHUNK_DAMAGED && !walk->patched) ||
        place.offset >= reader->input.size)
        return PFMT_OK;

    pfmt_digest digest;
    PFMT_TRY(pfmt_input_read_padded(&reader->input, place, scratch, error));
    if (walk->patched)
        pfmt_patch_apply(&reader->patch, chunk * PFMT_CHUNK_ROWS,
                         place.size / layout->interleaver.row_size, scratch);
    PFMT_TRY(pfmt_sha256_bytes(&digest, (pfmt_bytes){scratch, place.size}, error));
    if (!pfmt_digest_equal(&digest, &reader->envelope.digests[chunk]))
        return PFMT_OK;

    walk->matched[index] = true;
    const pfmt_extent extent = payload_chunk(layout, chunk);
    if (pfmt_extent_end(extent) > pfmt_extent_end(walk->extent)) {
        memcpy(reader->cache, scratch, extent.size);
        reader->cached = extent;
    }
    return visit(walk, extent, scratch, error);
}

static pfmt_status run_pass(group_walk *walk, pfmt_error *error)
{
    return pfmt_job_run(&walk->reader->job, try_chunk, walk, walk->chunk_count,
                        walk->reader->manifest.layout.chunk_size, error);
}

static pfmt_status patch_group(pfmt_reader *reader, uint64_t group, pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    if (reader->patch.rows && reader->patch.group.first_row ==
                                  pfmt_interleaver_group(&layout->interleaver, group).first_row)
        return PFMT_OK;
    const pfmt_block block = {&reader->input,
                              &layout->interleaver,
                              layout->data.offset,
                              {layout->checks[0].offset, layout->checks[1].offset}};
    return pfmt_patch_make(&reader->patch, &block, group, &reader->job, error);
}

/* Marks as lost the rows that the decoder left suspect, or the whole chunk if there are none. */
static void mark_lost(pfmt_reader *reader, uint64_t chunk, const pfmt_patch *patch)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    const uint64_t first_row = chunk * PFMT_CHUNK_ROWS;
    const size_t count = pfmt_min(PFMT_CHUNK_ROWS, layout->interleaver.data_rows - first_row);
    const uint8_t *states = patch ? patch->states + (first_row - patch->group.first_row) : NULL;
    const bool has_suspects = states && memchr(states, PFMT_ROW_SUSPECT, count);
    for (uint64_t row = first_row; row < first_row + count; row++)
        if (!has_suspects || states[row - first_row] == PFMT_ROW_SUSPECT)
            reader->lost_rows[row / 8] |= (uint8_t)(1U << row % 8);
    reader->undecodable |= !patch || !patch->consistent;
    reader->chunk_states[chunk] = PFMT_CHUNK_LOST;
    reader->damage.repaired_chunks--;
    reader->damage.lost_chunks++;
}

/* Marks the chunks that did not match as damaged. Returns true if any chunk needs repair. */
static bool mark_damaged(const group_walk *walk)
{
    pfmt_reader *reader = walk->reader;
    bool any = false;
    for (size_t index = 0; index < walk->chunk_count; index++) {
        uint8_t *state = &reader->chunk_states[walk->first_chunk + index];
        if (!walk->matched[index] && *state == PFMT_CHUNK_FINE) {
            *state = PFMT_CHUNK_DAMAGED;
            reader->damage.repaired_chunks++;
            reader->damage.found = true;
        }
        any |= *state == PFMT_CHUNK_DAMAGED;
    }
    return any;
}

static pfmt_status walk_group(group_walk *walk, uint64_t group, bool *complete, pfmt_error *error)
{
    pfmt_reader *reader = walk->reader;
    const pfmt_layout *layout = &reader->manifest.layout;
    PFMT_TRY(run_pass(walk, error));
    const bool is_present =
        layout->data.offset + pfmt_layout_group(layout, group).offset < reader->input.size;
    if (mark_damaged(walk) && is_present) {
        PFMT_TRY(patch_group(reader, group, error));
        walk->patched = true;
        PFMT_TRY(run_pass(walk, error));
    }
    for (size_t index = 0; index < walk->chunk_count; index++) {
        const uint64_t chunk = walk->first_chunk + index;
        if (!walk->matched[index] && reader->chunk_states[chunk] != PFMT_CHUNK_LOST)
            mark_lost(reader, chunk, walk->patched ? &reader->patch : NULL);
        *complete &= walk->matched[index];
    }
    return PFMT_OK;
}

pfmt_status pfmt_payload_walk(pfmt_reader *reader, pfmt_extent extent, pfmt_visitor *visitor,
                              void *context, pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    const uint64_t end = pfmt_extent_end(extent);
    PFMT_TRY(pfmt_reader_check_trust(reader, error));

    bool complete = true;
    for (uint64_t at = extent.offset; at < end;) {
        group_walk walk = {reader, {at, end - at}, visitor, context};
        if (at >= reader->cached.offset && at < pfmt_extent_end(reader->cached)) {
            PFMT_TRY(visit(&walk, reader->cached, reader->cache, error));
            at = pfmt_extent_end(reader->cached);
            continue;
        }
        const uint64_t group =
            pfmt_interleaver_group_of_row(&layout->interleaver, at / layout->interleaver.row_size);
        walk.extent = pfmt_extent_overlap(walk.extent, pfmt_layout_group(layout, group));
        at = pfmt_extent_end(walk.extent);
        walk.first_chunk = walk.extent.offset / layout->chunk_size;
        walk.chunk_count = pfmt_divide_up(at, layout->chunk_size) - walk.first_chunk;
        PFMT_TRY(walk_group(&walk, group, &complete, error));
    }
    return complete ? PFMT_OK : pfmt_reader_fail_lost(reader, error);
}

typedef struct {
    uint8_t *bytes;
    uint64_t offset;
} destination;

static pfmt_status copy_out(void *context, pfmt_extent extent, const uint8_t *bytes,
                            pfmt_error *error)
{
    (void)error;
    const destination *to = context;
    memcpy(to->bytes + (extent.offset - to->offset), bytes, extent.size);
    return PFMT_OK;
}

pfmt_status pfmt_payload_read(pfmt_reader *reader, pfmt_extent extent, void *bytes,
                              pfmt_error *error)
{
    destination to = {bytes, extent.offset};
    return pfmt_payload_walk(reader, extent, copy_out, &to, error);
}

pfmt_status pfmt_payload_load(uint8_t **out, pfmt_reader *reader, pfmt_extent extent,
                              pfmt_error *error)
{
    *out = pfmt_allocate(extent.size, 1);
    const pfmt_status status =
        *out ? pfmt_payload_read(reader, extent, *out, error) : pfmt_fail_memory(error);
    if (status != PFMT_OK) {
        free(*out);
        *out = NULL;
    }
    return status;
}

pfmt_status pfmt_payload_report_losses(pfmt_reader *reader, pfmt_status status, pfmt_error *error)
{
    if (status != PFMT_ERR_UNREPAIRABLE && status != PFMT_ERR_TAMPERED)
        return status;
    const pfmt_extent payload = {0, reader->manifest.layout.data.size};
    pfmt_job_begin_stage(&reader->job, "assessing", payload.size);
    const pfmt_status walked = pfmt_payload_walk(reader, payload, NULL, NULL, error);
    return walked == PFMT_OK ? status : walked;
}
