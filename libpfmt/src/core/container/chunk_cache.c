#include "core/container/chunk_cache.h"

#include <stdlib.h>

pfmt_cached_chunk *pfmt_chunk_cache_find(pfmt_chunk_cache *cache, uint64_t chunk)
{
    pfmt_cached_chunk *found = NULL;
    pfmt_lock_take(&cache->lock);
    for (size_t index = 0; !found && index < cache->count; index++)
        if (cache->entries[index].is_valid && cache->entries[index].chunk == chunk)
            found = &cache->entries[index];
    if (found)
        found->user_count++;
    pfmt_lock_give(&cache->lock);
    return found;
}

/*
 * Of the entries that were never used or are read to their end, the first is taken. So a thread
 * that reads in order keeps to two of them.
 */
pfmt_cached_chunk *pfmt_chunk_cache_claim(pfmt_chunk_cache *cache, uint64_t chunk)
{
    pfmt_cached_chunk *oldest = NULL;
    pfmt_lock_take(&cache->lock);
    for (pfmt_cached_chunk *entry = cache->entries; entry < cache->entries + cache->count; entry++)
        if (entry->user_count == 0 && (!oldest || entry->last_use < oldest->last_use))
            oldest = entry;
    if (oldest && !oldest->content)
        oldest->content = malloc(cache->content_size);
    if (oldest && oldest->content) {
        oldest->is_valid = false;
        atomic_signal_fence(memory_order_seq_cst); /* a fork may come between any two stores */
        oldest->user_count = 1;
        oldest->chunk = chunk;
    } else {
        oldest = NULL;
    }
    pfmt_lock_give(&cache->lock);
    return oldest;
}

void pfmt_chunk_cache_give_back(pfmt_chunk_cache *cache, pfmt_cached_chunk *entry,
                                pfmt_chunk_use use)
{
    pfmt_lock_take(&cache->lock);
    entry->is_valid = use != PFMT_CHUNK_UNFILLED;
    entry->last_use = use == PFMT_CHUNK_READ_IN_PART ? ++cache->clock : 0;
    entry->user_count--;
    pfmt_lock_give(&cache->lock);
}

void pfmt_chunk_cache_forget(pfmt_chunk_cache *cache)
{
    pfmt_lock_take(&cache->lock);
    for (size_t index = 0; index < cache->count; index++) {
        cache->entries[index].is_valid = false;
        cache->entries[index].last_use = 0;
    }
    pfmt_lock_give(&cache->lock);
}

void pfmt_chunk_cache_release(pfmt_chunk_cache *cache)
{
    for (size_t index = 0; index < cache->count; index++)
        free(cache->entries[index].content);
}
