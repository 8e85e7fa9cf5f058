/* The signed index of a compressed payload (spec, "The chunk index"). */
#ifndef PFMT_CORE_CONTAINER_CHUNK_INDEX_H
#define PFMT_CORE_CONTAINER_CHUNK_INDEX_H

#include "core/container/envelope.h"

#define PFMT_FEATURE_COMPRESSION "compression"
#define PFMT_MAX_CHUNK_CONTENT (2 * PFMT_MIB)

typedef struct {
    uint64_t content; /* in the payload */
    uint64_t stored;  /* in the data rows */
} pfmt_chunk_start;

/* A zeroed index is empty. */
typedef struct {
    uint64_t count;
    pfmt_chunk_start *starts; /* one for each chunk, and then where the last chunk ends */
    uint64_t gap;             /* zeros before the first copy of the row checksums */
} pfmt_chunk_index;

/* Reads the index at the end of the envelope, and takes it off the envelope's digests. */
PFMT_MUST_CHECK pfmt_status pfmt_chunk_index_read(pfmt_chunk_index *index, pfmt_envelope *envelope,
                                                  const json_t *manifest, uint64_t payload_size,
                                                  pfmt_error *error);
void pfmt_chunk_index_release(pfmt_chunk_index *index);

/* The bytes that an index takes in the envelope: a multiple of the size of a digest. */
size_t pfmt_chunk_index_size(uint64_t count);
void pfmt_chunk_index_write(uint8_t *bytes, const pfmt_chunk_index *index);

/* Returns the chunk that holds this offset of the payload. */
uint64_t pfmt_chunk_index_find(const pfmt_chunk_index *index, uint64_t offset);

static inline pfmt_extent pfmt_chunk_index_content(const pfmt_chunk_index *index, uint64_t chunk)
{
    const pfmt_chunk_start *start = &index->starts[chunk];
    return (pfmt_extent){start->content, start[1].content - start->content};
}

static inline pfmt_extent pfmt_chunk_index_stored(const pfmt_chunk_index *index, uint64_t chunk)
{
    const pfmt_chunk_start *start = &index->starts[chunk];
    return (pfmt_extent){start->stored, start[1].stored - start->stored};
}

#endif
