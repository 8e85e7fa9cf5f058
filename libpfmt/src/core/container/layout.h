/* Where everything lies in a .pdm file (spec, "Layout"). */
#ifndef PFMT_CORE_CONTAINER_LAYOUT_H
#define PFMT_CORE_CONTAINER_LAYOUT_H

#include "core/container/chunk_index.h"
#include "core/container/header.h"
#include "core/ldpc/decoder.h"

#define PFMT_ALIGNMENT 64
#define PFMT_CHUNK_ROWS 256

/* The metadata block holds the envelope's data rows and parity rows, then their checksums. */
pfmt_interleaver pfmt_metadata_interleaver(uint64_t envelope_size);
uint64_t pfmt_metadata_size(const pfmt_interleaver *interleaver);

/* The bytes that are coded: the payload, or its compressed chunks and at least one zero after them.
 */
static inline uint64_t pfmt_coded_size(uint64_t payload_size, const pfmt_chunk_index *index)
{
    return index ? index->starts[index->count].stored + 1 : payload_size;
}

/* `index` is NULL unless the payload is compressed. */
pfmt_interleaver pfmt_payload_interleaver(const pfmt_code *code, uint64_t payload_size,
                                          const pfmt_chunk_index *index, size_t row_size,
                                          uint64_t seed);

/*
 * `checks` are the two copies of the row checksums. Chunks are numbered in the order data, parity,
 * checks[0], checks[1]. The data chunks of a compressed file are those of its index, and then one
 * more for the zeros that fill the last row.
 */
typedef struct {
    pfmt_interleaver interleaver;
    const pfmt_chunk_index *index; /* borrowed; NULL unless the payload is compressed or sealed */
    size_t chunk_size;             /* of the chunks that the index does not describe */
    uint64_t data_chunks;
    uint64_t parity_chunks;
    uint64_t check_chunks; /* in one copy of the row checksums */
    uint64_t chunk_count;
    uint64_t digest_count; /* the two copies of the row checksums share their digests */

    /* In the order of the file: front, gap, checks[0], data, parity, checks[1], back. */
    pfmt_extent front;
    pfmt_extent gap;
    pfmt_extent data;
    pfmt_extent parity;
    pfmt_extent checks[PFMT_CHECKSUM_COPIES];
    pfmt_extent back;
    uint64_t size;
} pfmt_layout;

/* The sizes and counts do not depend on `envelope_size`; the offsets do. */
pfmt_layout pfmt_layout_make(const pfmt_interleaver *interleaver, const pfmt_chunk_index *index,
                             uint64_t envelope_size);

static inline bool pfmt_layout_is_compressed(const pfmt_layout *layout)
{
    return layout->index && layout->interleaver.run == 1;
}

/* The layout of a seal's own bytes. Only its data chunks have no place in that. */
pfmt_layout pfmt_layout_without_data(const pfmt_layout *layout);

/* Returns where a chunk lies in the file. */
pfmt_extent pfmt_layout_chunk(const pfmt_layout *layout, uint64_t chunk);

/* These three return where a data chunk lies: in the data rows, in rows, and in the payload. */
pfmt_extent pfmt_layout_stored(const pfmt_layout *layout, uint64_t chunk);
pfmt_extent pfmt_layout_rows(const pfmt_layout *layout, uint64_t chunk);
pfmt_extent pfmt_layout_content(const pfmt_layout *layout, uint64_t chunk);

/* Returns the chunks that hold a range of the payload, which must not be empty. */
pfmt_extent pfmt_layout_chunks_of(const pfmt_layout *layout, pfmt_extent content);

/* These two return the largest size among some chunks: in the file, and in the payload. */
size_t pfmt_layout_largest_chunk(const pfmt_layout *layout, pfmt_extent chunks);
size_t pfmt_layout_largest_content(const pfmt_layout *layout, pfmt_extent chunks);

static inline uint64_t pfmt_layout_digest_of(const pfmt_layout *layout, uint64_t chunk)
{
    return chunk < layout->digest_count ? chunk : chunk - layout->check_chunks;
}

/* Returns the extent of a group's data rows, relative to the first data row. */
pfmt_extent pfmt_layout_group(const pfmt_layout *layout, uint64_t group);
uint64_t pfmt_layout_group_of(const pfmt_layout *layout, uint64_t chunk);

#endif
