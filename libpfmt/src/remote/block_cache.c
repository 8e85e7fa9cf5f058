#include "remote/block_cache.h"

#define DEFAULT_BLOCK_SIZE (256 * PFMT_KIB)
#define MAX_READ_AHEAD_BLOCKS 128

static uint64_t block_size(const pfmt_block_cache *cache)
{
    return cache->block_size ? cache->block_size : DEFAULT_BLOCK_SIZE;
}

static pfmt_output *scratch_of(pfmt_block_cache *cache)
{
    return cache->shared ? &cache->shared->output : &cache->scratch;
}

static bool has_block(const pfmt_block_cache *cache, uint64_t block)
{
    return cache->present[block / 8] >> block % 8 & 1;
}

static pfmt_extent blocks_of(const pfmt_block_cache *cache, pfmt_extent extent)
{
    const uint64_t first = extent.offset / block_size(cache);
    return (pfmt_extent){first, pfmt_divide_up(pfmt_extent_end(extent), block_size(cache)) - first};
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
    return pfmt_extent_overlap(blocks, blocks_of(cache, (pfmt_extent){0, cache->size}));
}

static pfmt_status make_room(pfmt_block_cache *cache, pfmt_error *error)
{
    pfmt_output *scratch = scratch_of(cache);
    if (cache->shared)
        pfmt_lock_take(&cache->shared->lock);
    const pfmt_status status = scratch->path ? PFMT_OK : pfmt_output_create_scratch(scratch, error);
    if (status != PFMT_OK)
        pfmt_output_close(scratch);
    if (cache->shared)
        pfmt_lock_give(&cache->shared->lock);
    PFMT_TRY(status);
    if (!cache->present)
        cache->present = pfmt_allocate(cache->size / block_size(cache) / 8 + 1, 1);
    return cache->present ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status fill_locked(pfmt_block_cache *cache, pfmt_extent extent, pfmt_error *error)
{
    PFMT_TRY(make_room(cache, error));
    const pfmt_extent blocks =
        cache->reads_ahead ? read_ahead(cache, blocks_of(cache, extent)) : blocks_of(cache, extent);
    pfmt_extent *runs = NULL;
    size_t count = 0;
    pfmt_status status = PFMT_OK;
    for (uint64_t block = blocks.offset; status == PFMT_OK && block < pfmt_extent_end(blocks);
         block++)
        if (!has_block(cache, block))
            status = pfmt_runs_add(
                &runs, &count,
                pfmt_extent_piece((pfmt_extent){0, cache->size}, block_size(cache), block), error);
    if (status == PFMT_OK && count > 0)
        status = pfmt_fetch_runs(
            &(pfmt_bulk_fetch){cache->remote, cache->file, scratch_of(cache), .base = cache->base},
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
    const pfmt_input kept = pfmt_output_as_input(scratch_of(cache), cache->base + cache->size);
    extent.offset += cache->base;
    const pfmt_status status = pfmt_input_read(&kept, extent, bytes, error);
    return pfmt_error_locate(error, status, cache->remote->shown);
}

pfmt_status pfmt_block_cache_fill_at_once(pfmt_block_cache *cache, pfmt_error *error)
{
    PFMT_TRY(make_room(cache, error));
    pfmt_byte_range all = {{0, cache->size}, NULL, scratch_of(cache), cache->base};
    PFMT_TRY(pfmt_fetch(cache->remote, cache->file, &all, error));
    cache->size = all.arrived;
    memset(cache->present, 0xff, cache->size / block_size(cache) / 8 + 1);
    return PFMT_OK;
}

bool pfmt_block_cache_has(pfmt_block_cache *cache, pfmt_extent extent)
{
    const pfmt_extent blocks = blocks_of(cache, extent);
    if (pfmt_job_wait_for(NULL, cache->remote->job, &cache->lock, NULL) != PFMT_OK)
        return false;
    bool has = cache->present != NULL;
    for (uint64_t block = blocks.offset; has && block < pfmt_extent_end(blocks); block++)
        has = has_block(cache, block);
    pfmt_lock_give(&cache->lock);
    return has;
}

void pfmt_block_cache_release(pfmt_block_cache *cache)
{
    pfmt_output_close(&cache->scratch);
    free(cache->present);
}
