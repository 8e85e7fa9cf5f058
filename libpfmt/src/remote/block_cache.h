/* Keeps what was read of a remote file in a scratch file, so that no byte travels twice. */
#ifndef PFMT_REMOTE_BLOCK_CACHE_H
#define PFMT_REMOTE_BLOCK_CACHE_H

#include "remote/fetch.h"

/* The fields from `lock` on start zeroed. Any thread can use a cache. */
typedef struct {
    pfmt_remote *remote;
    const pfmt_remote_file *file;
    uint64_t size;
    bool reads_ahead;
    pfmt_lock lock;
    pfmt_output scratch;
    uint8_t *present; /* a bit for each block */
} pfmt_block_cache;

PFMT_MUST_CHECK pfmt_status pfmt_block_cache_fill(pfmt_block_cache *cache, pfmt_extent extent,
                                                  pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_block_cache_read(pfmt_block_cache *cache, pfmt_extent extent,
                                                  void *bytes, pfmt_error *error);
void pfmt_block_cache_release(pfmt_block_cache *cache);

#endif
