/* Where everything lies in a .pdm file (spec, "Layout"). */
#ifndef PFMT_CORE_CONTAINER_LAYOUT_H
#define PFMT_CORE_CONTAINER_LAYOUT_H

#include "core/container/header.h"
#include "core/ldpc/decoder.h"

#define PFMT_ALIGNMENT 64
#define PFMT_CHUNK_ROWS 256

/* A group has fewer than twice the usual 32,768 rows, which bounds its number of chunks. */
#define PFMT_MAX_GROUP_CHUNKS 256

/* The metadata block holds the envelope's data rows and parity rows, then their checksums. */
pfmt_interleaver pfmt_metadata_interleaver(uint64_t envelope_size);
uint64_t pfmt_metadata_size(const pfmt_interleaver *interleaver);

/*
 * `checks` are the two copies of the row checksums. Chunks are numbered in the order data, parity,
 * checks[0], checks[1].
 */
typedef struct {
    pfmt_interleaver interleaver;
    size_t chunk_size;
    uint64_t data_chunks;
    uint64_t parity_chunks;
    uint64_t check_chunks; /* in one copy of the row checksums */
    uint64_t chunk_count;
    uint64_t digest_count; /* the two copies of the row checksums share their digests */

    /* In the order of the file: front, checks[0], data, parity, checks[1], back. */
    pfmt_extent front;
    pfmt_extent data;
    pfmt_extent parity;
    pfmt_extent checks[PFMT_CHECKSUM_COPIES];
    pfmt_extent back;
    uint64_t size;
} pfmt_layout;

/* The sizes and counts do not depend on `envelope_size`; the offsets do. */
pfmt_layout pfmt_layout_make(const pfmt_interleaver *interleaver, uint64_t envelope_size);

pfmt_extent pfmt_layout_chunk(const pfmt_layout *layout, uint64_t chunk);

static inline uint64_t pfmt_layout_digest_of(const pfmt_layout *layout, uint64_t chunk)
{
    return chunk < layout->digest_count ? chunk : chunk - layout->check_chunks;
}

/* Returns the extent of a group's data rows, relative to the start of the payload. */
pfmt_extent pfmt_layout_group(const pfmt_layout *layout, uint64_t group);

#endif
