/*
 * The verified content of the chunks that were last read in part, so that many small reads hash and
 * expand a chunk only once. Any thread can use a cache.
 */
#ifndef PFMT_CORE_CONTAINER_CHUNK_CACHE_H
#define PFMT_CORE_CONTAINER_CHUNK_CACHE_H

#include "core/base/lock.h"

#include <stddef.h>
#include <stdint.h>

#define PFMT_MAX_CACHED_CHUNKS 40

typedef struct {
    uint8_t *content;
    uint64_t chunk;
    bool is_valid;
    size_t user_count;
    uint64_t last_use; /* 0 once a read has reached its end, so that it is replaced first */
} pfmt_cached_chunk;

/* Set the first two fields, and zero the rest. */
typedef struct {
    size_t content_size; /* of the largest chunk */
    size_t count;
    pfmt_lock lock;
    uint64_t clock;
    pfmt_cached_chunk entries[PFMT_MAX_CACHED_CHUNKS];
} pfmt_chunk_cache;

/* Lends the chunk's entry. Returns NULL if there is none. */
pfmt_cached_chunk *pfmt_chunk_cache_find(pfmt_chunk_cache *cache, uint64_t chunk);

/* Lends an entry to fill with the chunk. Returns NULL if all are in use, or memory is short. */
pfmt_cached_chunk *pfmt_chunk_cache_claim(pfmt_chunk_cache *cache, uint64_t chunk);

typedef enum {
    PFMT_CHUNK_UNFILLED,
    PFMT_CHUNK_READ_TO_END,
    PFMT_CHUNK_READ_IN_PART,
} pfmt_chunk_use;

void pfmt_chunk_cache_give_back(pfmt_chunk_cache *cache, pfmt_cached_chunk *entry,
                                pfmt_chunk_use use);

/* Later reads go to the file again. */
void pfmt_chunk_cache_forget(pfmt_chunk_cache *cache);
void pfmt_chunk_cache_release(pfmt_chunk_cache *cache);

#endif
