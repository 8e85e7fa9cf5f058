#include "remote/block_cache.h"

#define BLOCK_SIZE (256 * PFMT_KIB)
#define MAX_READ_AHEAD_BLOCKS 128

static bool has_block(const pfmt_block_cache *cache, uint64_t block)
{
    return cache->present[block / 8] >> block % 8 & 1;
}

static pfmt_extent blocks_of(pfmt_extent extent)
{
    const uint64_t first = extent.offset / BLOCK_SIZE;
    return (pfmt_extent){first, pfmt_divide_up(pfmt_extent_end(extent), BLOCK_SIZE) - first};
}

/* The longer a file has been read in order, the further ahead the next request reaches. */
static pfmt_extent read_ahead(const pfmt_block_cache *cache, pfmt_extent blocks)
{
    uint64_t behind = 0, first = blocks.offset;
    while (first < pfmt_extent_end(blocks) && has_block(cache, first))
        first++;
    if (first == pfmt_extent_end(blocks))
        return blocks;
    while (behind < pfmt_min(first, MAX_READ_AHEAD_BLOCKS) && has_block(cache, first - behind - 1))
        behind++;
    blocks.size += behind;
    return pfmt_extent_overlap(blocks, blocks_of((pfmt_extent){0, cache->size}));
}

static pfmt_status fill_locked(pfmt_block_cache *cache, pfmt_extent extent, pfmt_error *error)
{
    if (!cache->scratch.path)
        PFMT_TRY(pfmt_output_create_scratch(&cache->scratch, error));
    if (!cache->present)
        cache->present = pfmt_allocate(cache->size / BLOCK_SIZE / 8 + 1, 1);
    if (!cache->present)
        return pfmt_fail_memory(error);
    const pfmt_extent blocks =
        cache->reads_ahead ? read_ahead(cache, blocks_of(extent)) : blocks_of(extent);
    pfmt_extent *runs = NULL;
    size_t count = 0;
    pfmt_status status = PFMT_OK;
    for (uint64_t block = blocks.offset; status == PFMT_OK && block < pfmt_extent_end(blocks);
         block++)
        if (!has_block(cache, block))
            status = pfmt_runs_add(
                &runs, &count, pfmt_extent_piece((pfmt_extent){0, cache->size}, BLOCK_SIZE, block),
                error);
    if (status == PFMT_OK && count > 0)
        status = pfmt_fetch_runs(&(pfmt_bulk_fetch){cache->remote, cache->file, &cache->scratch},
                                 runs, count, error);
    for (uint64_t block = blocks.offset; status == PFMT_OK && block < pfmt_extent_end(blocks);
         block++)
        cache->present[block / 8] |= (uint8_t)(1U << block % 8);
    free(runs);
    return status;
}

pfmt_status pfmt_block_cache_fill(pfmt_block_cache *cache, pfmt_extent extent, pfmt_error *error)
{
    PFMT_TRY(pfmt_job_wait_for(NULL, cache->remote->job, &cache->lock, error));
    const pfmt_status status = fill_locked(cache, extent, error);
    pfmt_lock_give(&cache->lock);
    return status;
}

pfmt_status pfmt_block_cache_read(pfmt_block_cache *cache, pfmt_extent extent, void *bytes,
                                  pfmt_error *error)
{
    PFMT_TRY(pfmt_block_cache_fill(cache, extent, error));
    const pfmt_input kept = pfmt_output_as_input(&cache->scratch, cache->size);
    const pfmt_status status = pfmt_input_read(&kept, extent, bytes, error);
    return pfmt_error_locate(error, status, cache->remote->shown);
}

void pfmt_block_cache_release(pfmt_block_cache *cache)
{
    pfmt_output_close(&cache->scratch);
    free(cache->present);
}
