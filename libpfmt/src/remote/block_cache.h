/* Keeps what was read of a remote file in a scratch file, so that no byte travels twice. */
#ifndef PFMT_REMOTE_BLOCK_CACHE_H
#define PFMT_REMOTE_BLOCK_CACHE_H

#include "remote/fetch.h"

/* A scratch file in which several caches have a part each. A zeroed one is empty. */
typedef struct {
    pfmt_lock lock;
    pfmt_output output;
    uint64_t size;
} pfmt_shared_scratch;

/* The fields from `lock` on start zeroed. Any thread can use a cache. */
typedef struct {
    pfmt_remote *remote;
    const pfmt_remote_file *file;
    uint64_t size;
    bool reads_ahead;
    uint64_t block_size;         /* 0 for the default */
    pfmt_shared_scratch *shared; /* NULL if the cache has a scratch file of its own */
    uint64_t base;               /* where its part of that starts */
    pfmt_lock lock;
    pfmt_output scratch;
    uint8_t *present; /* a bit for each block */
} pfmt_block_cache;

PFMT_MUST_CHECK pfmt_status pfmt_block_cache_fill(pfmt_block_cache *cache, pfmt_extent extent,
                                                  pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_block_cache_read(pfmt_block_cache *cache, pfmt_extent extent,
                                                  void *bytes, pfmt_error *error);

/* Fetches the file in one request, and lowers the cache's size to what has arrived. */
PFMT_MUST_CHECK pfmt_status pfmt_block_cache_fill_at_once(pfmt_block_cache *cache,
                                                          pfmt_error *error);
bool pfmt_block_cache_has(pfmt_block_cache *cache, pfmt_extent extent);
void pfmt_block_cache_release(pfmt_block_cache *cache);

#endif
