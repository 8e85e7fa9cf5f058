#include "core/container/payload_input.h"

#include "core/base/memory.h"

/* A read seldom ends where a chunk does, so each thread can have two chunks in use. */
#define ENTRIES_PER_THREAD 2
#define MAX_ENTRIES 32

#define NO_CHUNK UINT64_MAX

typedef struct {
    pthread_mutex_t lock; /* guards `loaded` and `content` */
    uint64_t loaded;
    uint8_t *content;
    uint64_t assigned; /* the chunk that this entry holds or is about to hold */
    uint64_t last_use;
} cache_entry;

typedef struct {
    const pfmt_reader *reader;
    size_t largest;
    pthread_mutex_t lock; /* guards `clock`, and each entry's `assigned` and `last_use` */
    uint64_t clock;
    size_t count;
    cache_entry entries[MAX_ENTRIES];
} chunk_cache;

/* Returns the chunk's entry, or else assigns it the one that has been unused for longest. */
static cache_entry *choose_entry(chunk_cache *cache, uint64_t chunk)
{
    pthread_mutex_lock(&cache->lock);
    cache_entry *chosen = cache->entries;
    for (size_t index = 1; index < cache->count && chosen->assigned != chunk; index++) {
        cache_entry *entry = &cache->entries[index];
        if (entry->assigned == chunk || entry->last_use < chosen->last_use)
            chosen = entry;
    }
    chosen->assigned = chunk;
    chosen->last_use = ++cache->clock;
    pthread_mutex_unlock(&cache->lock);
    return chosen;
}

static pfmt_status expand_chunk(uint8_t *content, const pfmt_reader *reader, uint64_t chunk,
                                uint8_t *buffer, pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    const pfmt_extent place = pfmt_layout_chunk(layout, chunk);
    const pfmt_bytes stored = {buffer, place.size};
    pfmt_digest digest;
    PFMT_TRY(pfmt_input_read(&reader->copies->stored, place, buffer, error));
    PFMT_TRY(pfmt_sha256_bytes(&digest, stored, error));
    if (!pfmt_digest_equal(&digest, &reader->envelope.digests[chunk]))
        return pfmt_input_fail_changed(&reader->input, error);
    return pfmt_payload_expand(content, layout, chunk, stored, buffer + place.size, error);
}

static pfmt_status load_entry(cache_entry *entry, const chunk_cache *cache, uint64_t chunk,
                              pfmt_error *error)
{
    const pfmt_layout *layout = &cache->reader->manifest.layout;
    if (!entry->content)
        entry->content = malloc(cache->largest);
    uint8_t *buffer = malloc(pfmt_layout_chunk(layout, chunk).size + cache->largest);
    const pfmt_status status =
        entry->content && buffer ? expand_chunk(entry->content, cache->reader, chunk, buffer, error)
                                 : pfmt_fail_memory(error);
    entry->loaded = status == PFMT_OK ? chunk : NO_CHUNK;
    free(buffer);
    return status;
}

static pfmt_status read_payload(const pfmt_input *input, pfmt_extent extent, void *bytes,
                                pfmt_error *error)
{
    chunk_cache *cache = input->context;
    const pfmt_layout *layout = &cache->reader->manifest.layout;
    const pfmt_extent chunks = pfmt_layout_chunks_of(layout, extent);
    for (uint64_t chunk = chunks.offset; chunk < pfmt_extent_end(chunks); chunk++) {
        cache_entry *entry = choose_entry(cache, chunk);
        pthread_mutex_lock(&entry->lock);
        const pfmt_status status =
            entry->loaded == chunk ? PFMT_OK : load_entry(entry, cache, chunk, error);
        if (status == PFMT_OK)
            pfmt_extent_copy(extent, bytes, pfmt_layout_content(layout, chunk), entry->content);
        pthread_mutex_unlock(&entry->lock);
        PFMT_TRY(status);
    }
    return PFMT_OK;
}

static void close_payload(pfmt_input *input)
{
    chunk_cache *cache = input->context;
    for (size_t index = 0; index < cache->count; index++)
        free(cache->entries[index].content);
    free(cache);
}

static const pfmt_input_kind payload_kind = {read_payload, close_payload};

pfmt_status pfmt_payload_input_open(pfmt_input *input, const pfmt_reader *reader, pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    *input = (pfmt_input){0};
    if (!layout->index) {
        *input = pfmt_input_window(&reader->copies->stored, layout->data, reader->input.path);
        return PFMT_OK;
    }
    chunk_cache *cache = malloc(sizeof *cache);
    if (!cache)
        return pfmt_fail_memory(error);
    *cache = (chunk_cache){
        reader, pfmt_layout_largest_content(layout, (pfmt_extent){0, layout->index->count}),
        PTHREAD_MUTEX_INITIALIZER,
        .count = pfmt_min(ENTRIES_PER_THREAD * (reader->job.runtime.threads + 1), MAX_ENTRIES)};
    for (size_t index = 0; index < cache->count; index++)
        cache->entries[index] = (cache_entry){PTHREAD_MUTEX_INITIALIZER, NO_CHUNK, NULL, NO_CHUNK};
    return pfmt_input_create(input, &payload_kind, cache, reader->manifest.model.payload_size,
                             reader->input.path, error);
}
