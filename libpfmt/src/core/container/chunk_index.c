#include "core/container/chunk_index.h"

#include "core/base/cursor.h"
#include "core/base/memory.h"
#include "core/codec/planes.h"
#include "core/container/layout.h"

#include <inttypes.h>

#define GAP_SIZE 8
#define FIELD_SIZE 4

size_t pfmt_chunk_index_size(uint64_t count)
{
    return pfmt_round_up(GAP_SIZE + count * 2 * FIELD_SIZE, sizeof(pfmt_digest));
}

void pfmt_chunk_index_write(uint8_t *bytes, const pfmt_chunk_index *index)
{
    memset(bytes, 0, pfmt_chunk_index_size(index->count));
    pfmt_store_le(bytes, GAP_SIZE, index->gap);
    bytes += GAP_SIZE;
    for (uint64_t chunk = 0; chunk < index->count; chunk++, bytes += 2 * FIELD_SIZE) {
        pfmt_store_le(bytes, FIELD_SIZE, pfmt_chunk_index_content(index, chunk).size);
        pfmt_store_le(bytes + FIELD_SIZE, FIELD_SIZE, pfmt_chunk_index_stored(index, chunk).size);
    }
}

static pfmt_status read_entries(pfmt_chunk_index *index, pfmt_cursor *cursor, pfmt_error *error)
{
    for (uint64_t chunk = 0; chunk < index->count; chunk++) {
        const uint64_t size = pfmt_cursor_integer(cursor, FIELD_SIZE);
        const uint64_t stored = pfmt_cursor_integer(cursor, FIELD_SIZE);
        if (size == 0 || size > PFMT_MAX_CHUNK_CONTENT || stored == 0 ||
            stored > size + PFMT_CODEC_MAX_OVERHEAD)
            return pfmt_fail(error, PFMT_ERR_MALFORMED,
                             "chunk %" PRIu64 " cannot hold %" PRIu64 " bytes in %" PRIu64, chunk,
                             size, stored);
        index->starts[chunk + 1] = (pfmt_chunk_start){index->starts[chunk].content + size,
                                                      index->starts[chunk].stored + stored};
    }
    while (cursor->rest.size > 0)
        if (pfmt_cursor_integer(cursor, 1) != 0)
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "the chunk index does not end in zeros");
    return PFMT_OK;
}

pfmt_status pfmt_chunk_index_read(pfmt_chunk_index *index, pfmt_envelope *envelope,
                                  const json_t *manifest, uint64_t payload_size, pfmt_error *error)
{
    *index = (pfmt_chunk_index){0};
    PFMT_TRY(pfmt_json_unsigned(&index->count, json_object_get(manifest, "chunks"),
                                envelope->digest_count, "the number of chunks", error));
    const size_t size = pfmt_chunk_index_size(index->count);
    if (size > envelope->digest_count * sizeof(pfmt_digest))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the chunk index is missing");
    envelope->digest_count -= size / sizeof(pfmt_digest);
    index->starts = pfmt_allocate(index->count + 1, sizeof *index->starts);
    if (!index->starts)
        return pfmt_fail_memory(error);

    pfmt_cursor cursor = {{envelope->bytes + envelope->size - size, size}, false};
    index->gap = pfmt_cursor_integer(&cursor, GAP_SIZE);
    PFMT_TRY(read_entries(index, &cursor, error));
    if (index->starts[index->count].content != payload_size)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the chunks do not add up to the payload");
    if (index->gap % PFMT_ALIGNMENT != 0 || index->gap > index->starts[index->count].stored)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the gap cannot be %" PRIu64 " bytes long",
                         index->gap);
    return PFMT_OK;
}

uint64_t pfmt_chunk_index_find(const pfmt_chunk_index *index, uint64_t offset)
{
    uint64_t first = 0;
    for (uint64_t end = index->count; first + 1 < end;) {
        const uint64_t middle = first + (end - first) / 2;
        if (index->starts[middle].content <= offset)
            first = middle;
        else
            end = middle;
    }
    return first;
}

void pfmt_chunk_index_release(pfmt_chunk_index *index)
{
    free(index->starts);
    *index = (pfmt_chunk_index){0};
}
