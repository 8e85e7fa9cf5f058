/* Reads the payload: finds the chunks that hold a range, and expands them if they are compressed.
 */
#include "core/container/reader.h"

#include "core/base/memory.h"
#include "core/codec/expand.h"

#include <inttypes.h>

typedef struct {
    pfmt_reader *reader;
    const pfmt_payload_piece
        *pieces; /* in order, with no overlap and no whole chunk between them */
    size_t count;
    pfmt_visitor *visitor; /* takes the place of the pieces' buffers, unless it is NULL */
    void *context;
    size_t largest; /* the most content that one of the chunks has */
} payload_walk;

static uint64_t end_of(const payload_walk *walk)
{
    return pfmt_extent_end(walk->pieces[walk->count - 1].extent);
}

/* Returns the first piece that ends after `offset`, or else the last one. */
static const pfmt_payload_piece *find_piece(const payload_walk *walk, uint64_t offset)
{
    size_t low = 0, high = walk->count - 1;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (pfmt_extent_end(walk->pieces[middle].extent) > offset)
            high = middle;
        else
            low = middle + 1;
    }
    return &walk->pieces[low];
}

static pfmt_status hand_out(const payload_walk *walk, pfmt_extent content, const uint8_t *bytes,
                            pfmt_error *error)
{
    uint64_t size = 0;
    for (const pfmt_payload_piece *piece = find_piece(walk, content.offset);
         piece < PFMT_END_OF(walk->pieces, walk->count) &&
         piece->extent.offset < pfmt_extent_end(content);
         piece++) {
        const pfmt_extent wanted = pfmt_extent_overlap(content, piece->extent);
        if (walk->visitor)
            PFMT_TRY(walk->visitor(walk->context, wanted, bytes + (wanted.offset - content.offset),
                                   error));
        else
            pfmt_extent_copy(piece->extent, piece->bytes, content, bytes);
        size += wanted.size;
    }
    return pfmt_job_advance(&walk->reader->job, size, error);
}

pfmt_status pfmt_payload_expand(uint8_t *content, const pfmt_layout *layout, uint64_t chunk,
                                pfmt_bytes stored, uint8_t *scratch, pfmt_error *error)
{
    const pfmt_status status =
        pfmt_expand(content, pfmt_layout_content(layout, chunk).size, stored, scratch, error);
    if (status == PFMT_ERR_MALFORMED)
        pfmt_error_add_context(error, "the signed chunk %" PRIu64, chunk);
    return status;
}

static pfmt_status visit_chunk(void *context, uint64_t chunk, pfmt_bytes stored, void *scratch,
                               pfmt_error *error)
{
    payload_walk *walk = context;
    pfmt_reader *reader = walk->reader;
    const pfmt_layout *layout = &reader->manifest.layout;
    const pfmt_extent content = pfmt_layout_content(layout, chunk);
    const pfmt_payload_piece *piece = find_piece(walk, content.offset);
    const bool is_wanted_whole = pfmt_extent_overlap(content, piece->extent).size == content.size;
    if (layout->index && !walk->visitor && is_wanted_whole) {
        PFMT_TRY(pfmt_payload_expand(piece->bytes + (content.offset - piece->extent.offset), layout,
                                     chunk, stored, scratch, error));
        return pfmt_job_advance(&reader->job, content.size, error);
    }

    /* The next walk often starts in the chunk in which this one ends. */
    const bool is_kept = pfmt_extent_end(content) > end_of(walk);
    const uint8_t *bytes = stored.data;
    if (is_kept)
        reader->cached = (pfmt_extent){0, 0};
    if (layout->index) {
        uint8_t *expanded = is_kept ? reader->cache : (uint8_t *)scratch + walk->largest;
        PFMT_TRY(pfmt_payload_expand(expanded, layout, chunk, stored, scratch, error));
        bytes = expanded;
    } else if (is_kept) {
        memcpy(reader->cache, bytes, content.size);
    }
    if (is_kept)
        reader->cached = content;
    return hand_out(walk, content, bytes, error);
}

static pfmt_status run_walk(payload_walk *walk, pfmt_error *error)
{
    pfmt_reader *reader = walk->reader;
    const pfmt_layout *layout = &reader->manifest.layout;
    const uint64_t end = end_of(walk);
    uint64_t start = walk->pieces->extent.offset;
    PFMT_TRY(pfmt_reader_check_trust(reader, error));
    if (start < end && start >= reader->cached.offset && start < pfmt_extent_end(reader->cached)) {
        PFMT_TRY(hand_out(walk, reader->cached, reader->cache, error));
        start = pfmt_extent_end(reader->cached);
    }
    if (start >= end)
        return PFMT_OK;

    const pfmt_extent chunks = pfmt_layout_chunks_of(layout, (pfmt_extent){start, end - start});
    if (layout->index)
        walk->largest = pfmt_round_up(pfmt_layout_largest_content(layout, chunks), PFMT_CACHE_LINE);
    return pfmt_chunks_walk(
        reader, &(pfmt_chunk_walk){chunks, visit_chunk, walk, 2 * walk->largest}, error);
}

pfmt_status pfmt_payload_walk(pfmt_reader *reader, pfmt_extent extent, pfmt_visitor *visitor,
                              void *context, pfmt_error *error)
{
    return run_walk(&(payload_walk){reader, &(pfmt_payload_piece){extent}, 1, visitor, context},
                    error);
}

pfmt_status pfmt_payload_read(pfmt_reader *reader, pfmt_extent extent, void *bytes,
                              pfmt_error *error)
{
    return run_walk(&(payload_walk){reader, &(pfmt_payload_piece){extent, bytes}, 1}, error);
}

static int compare_pieces(const void *left_pointer, const void *right_pointer)
{
    const pfmt_payload_piece *left = left_pointer, *right = right_pointer;
    return (left->extent.offset > right->extent.offset) -
           (left->extent.offset < right->extent.offset);
}

static bool can_share_walk(const pfmt_layout *layout, pfmt_extent first, pfmt_extent second)
{
    return second.offset >= pfmt_extent_end(first) &&
           pfmt_layout_chunks_of(layout, second).offset <=
               pfmt_extent_end(pfmt_layout_chunks_of(layout, first));
}

pfmt_status pfmt_payload_gather(pfmt_reader *reader, pfmt_payload_piece *pieces, size_t count,
                                pfmt_error *error)
{
    if (count > 1)
        qsort(pieces, count, sizeof *pieces, compare_pieces);
    for (size_t first = 0, next = 1; first < count; first = next++) {
        while (next < count && can_share_walk(&reader->manifest.layout, pieces[next - 1].extent,
                                              pieces[next].extent))
            next++;
        PFMT_TRY(run_walk(&(payload_walk){reader, pieces + first, next - first}, error));
    }
    return PFMT_OK;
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
    const pfmt_layout *layout = &reader->manifest.layout;
    pfmt_job_begin_stage(&reader->job, "assessing", layout->data.size);
    const pfmt_status walked =
        pfmt_chunks_walk(reader, &(pfmt_chunk_walk){{0, layout->data_chunks}}, error);
    return walked == PFMT_OK ? status : walked;
}
