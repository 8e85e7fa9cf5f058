#include "core/container/payload.h"

#include "core/base/memory.h"
#include "core/base/os.h"
#include "core/codec/expand.h"
#include "core/container/reader_state.h"

#include <inttypes.h>

typedef struct {
    pfmt_access access;
    /* In order, with no overlap and no whole chunk between them. */
    const pfmt_payload_piece *pieces;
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
    return walk->pieces +
           pfmt_extent_search(walk->pieces, walk->count - 1, sizeof *walk->pieces, offset);
}

/* Returns where a part of the piece goes. Most buffers are new memory, which has no pages yet. */
static uint8_t *prepare_place(const pfmt_payload_piece *piece, pfmt_extent part)
{
    uint8_t *place = piece->bytes + (part.offset - piece->extent.offset);
    pfmt_os_prepare_pages(place, part.size);
    return place;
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
        const uint8_t *start = bytes + (wanted.offset - content.offset);
        if (walk->visitor)
            PFMT_TRY(walk->visitor(walk->context, wanted, start, error));
        else
            memcpy(prepare_place(piece, wanted), start, wanted.size);
        size += wanted.size;
    }
    return pfmt_job_advance(walk->access.job, size, error);
}

/* `scratch` is as large as the content. */
static pfmt_status expand(uint8_t *content, const pfmt_layout *layout, uint64_t chunk,
                          pfmt_bytes stored, uint8_t *scratch, pfmt_error *error)
{
    const size_t size = pfmt_layout_content(layout, chunk).size;
    if (!pfmt_layout_is_compressed(layout)) {
        memcpy(content, stored.data, size);
        return PFMT_OK;
    }
    const pfmt_status status = pfmt_expand(content, size, stored, scratch, error);
    if (status == PFMT_ERR_MALFORMED)
        pfmt_error_add_context(error, "the signed chunk %" PRIu64, chunk);
    return status;
}

static pfmt_status hand_out_cached(const payload_walk *walk, pfmt_cached_chunk *entry,
                                   pfmt_error *error)
{
    pfmt_reader *reader = walk->access.reader;
    const pfmt_extent content = pfmt_layout_content(&reader->manifest.layout, entry->chunk);
    const pfmt_status status = hand_out(walk, content, entry->content, error);
    pfmt_chunk_cache_give_back(&reader->cache, entry,
                               pfmt_extent_end(content) > end_of(walk) ? PFMT_CHUNK_READ_IN_PART
                                                                       : PFMT_CHUNK_READ_TO_END);
    return status;
}

/* The next walk often starts in the chunk in which this one ends, or ends where this one starts. */
static bool is_at_edge(const payload_walk *walk, pfmt_extent content)
{
    return content.offset < walk->pieces->extent.offset || pfmt_extent_end(content) > end_of(walk);
}

static pfmt_status visit_chunk(void *context, uint64_t chunk, pfmt_bytes stored, void *scratch,
                               pfmt_error *error)
{
    const payload_walk *walk = context;
    pfmt_reader *reader = walk->access.reader;
    const pfmt_layout *layout = &reader->manifest.layout;
    const pfmt_extent content = pfmt_layout_content(layout, chunk);
    const pfmt_payload_piece *piece = find_piece(walk, content.offset);
    if (!walk->visitor && pfmt_extent_overlap(content, piece->extent).size == content.size) {
        PFMT_TRY(expand(prepare_place(piece, content), layout, chunk, stored, scratch, error));
        return pfmt_job_advance(walk->access.job, content.size, error);
    }

    pfmt_cached_chunk *entry =
        is_at_edge(walk, content) ? pfmt_chunk_cache_claim(&reader->cache, chunk) : NULL;
    if (!entry && !pfmt_layout_is_compressed(layout))
        return hand_out(walk, content, stored.data, error);
    uint8_t *bytes = entry ? entry->content : (uint8_t *)scratch + walk->largest;
    const pfmt_status status = expand(bytes, layout, chunk, stored, scratch, error);
    if (status != PFMT_OK && entry)
        pfmt_chunk_cache_give_back(&reader->cache, entry, PFMT_CHUNK_UNFILLED);
    PFMT_TRY(status);
    return entry ? hand_out_cached(walk, entry, error) : hand_out(walk, content, bytes, error);
}

static pfmt_status run_walk(payload_walk *walk, pfmt_error *error)
{
    pfmt_reader *reader = walk->access.reader;
    const pfmt_layout *layout = &reader->manifest.layout;
    const uint64_t start = walk->pieces->extent.offset;
    pfmt_cached_chunk *entry;
    PFMT_TRY(pfmt_access_check(walk->access, error));
    if (start == end_of(walk))
        return PFMT_OK;

    pfmt_extent chunks = pfmt_layout_chunks_of(layout, (pfmt_extent){start, end_of(walk) - start});
    if ((entry = pfmt_chunk_cache_find(&reader->cache, chunks.offset))) {
        PFMT_TRY(hand_out_cached(walk, entry, error));
        chunks = (pfmt_extent){chunks.offset + 1, chunks.size - 1};
    }
    if (chunks.size > 0 &&
        (entry = pfmt_chunk_cache_find(&reader->cache, pfmt_extent_end(chunks) - 1))) {
        PFMT_TRY(hand_out_cached(walk, entry, error));
        chunks.size--;
    }
    if (chunks.size == 0)
        return PFMT_OK;
    if (pfmt_layout_is_compressed(layout))
        walk->largest = pfmt_round_up(pfmt_layout_largest_content(layout, chunks), PFMT_CACHE_LINE);
    return pfmt_chunks_walk(
        walk->access, &(pfmt_chunk_walk){chunks, visit_chunk, walk, 2 * walk->largest}, error);
}

pfmt_status pfmt_payload_walk(pfmt_access access, pfmt_extent extent, pfmt_visitor *visitor,
                              void *context, pfmt_error *error)
{
    return run_walk(&(payload_walk){access, &(pfmt_payload_piece){extent}, 1, visitor, context},
                    error);
}

pfmt_status pfmt_payload_read(pfmt_access access, pfmt_extent extent, void *bytes,
                              pfmt_error *error)
{
    return run_walk(&(payload_walk){access, &(pfmt_payload_piece){extent, bytes}, 1}, error);
}

static bool can_share_walk(const pfmt_layout *layout, pfmt_extent first, pfmt_extent second)
{
    return second.offset >= pfmt_extent_end(first) &&
           pfmt_layout_chunks_of(layout, second).offset <=
               pfmt_extent_end(pfmt_layout_chunks_of(layout, first));
}

pfmt_status pfmt_payload_gather(pfmt_access access, pfmt_payload_piece *pieces, size_t count,
                                pfmt_error *error)
{
    if (count > 1)
        qsort(pieces, count, sizeof *pieces, pfmt_extent_compare);
    for (size_t first = 0, next = 1; first < count; first = next++) {
        while (next < count && can_share_walk(&access.reader->manifest.layout,
                                              pieces[next - 1].extent, pieces[next].extent))
            next++;
        PFMT_TRY(run_walk(&(payload_walk){access, pieces + first, next - first}, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_payload_load(uint8_t **out, pfmt_access access, pfmt_extent extent,
                              pfmt_error *error)
{
    *out = pfmt_allocate(extent.size, 1);
    const pfmt_status status =
        *out ? pfmt_payload_read(access, extent, *out, error) : pfmt_fail_memory(error);
    if (status != PFMT_OK) {
        free(*out);
        *out = NULL;
    }
    return status;
}

pfmt_status pfmt_payload_report_losses(pfmt_access access, pfmt_status status, pfmt_error *error)
{
    if (status != PFMT_ERR_UNREPAIRABLE && status != PFMT_ERR_TAMPERED)
        return status;
    const pfmt_layout *layout = &access.reader->manifest.layout;
    pfmt_job_begin_stage(access.job, "assessing", layout->data.size);
    const pfmt_status walked =
        pfmt_chunks_walk(access, &(pfmt_chunk_walk){{0, layout->data_chunks}}, error);
    return walked == PFMT_OK ? status : walked;
}

static pfmt_status read_as_input(const pfmt_input *input, pfmt_extent extent, void *bytes,
                                 pfmt_error *error)
{
    pfmt_access access = *(const pfmt_access *)input->context;
    pfmt_job alone = pfmt_job_branch(access.job, 1);
    access.job = &alone;
    return pfmt_payload_read(access, extent, bytes, error);
}

pfmt_input pfmt_payload_as_input(const pfmt_access *access)
{
    static const pfmt_input_kind kind = {read_as_input};
    const pfmt_reader *reader = access->reader;
    return pfmt_input_of_kind(&kind, (void *)access, reader->manifest.model.payload_size,
                              reader->input.path);
}

void pfmt_payload_forget(pfmt_reader *reader)
{
    pfmt_chunk_cache_forget(&reader->cache);
}
