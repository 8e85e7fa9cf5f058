#include "remote/http/byte_source.h"

#include "core/base/memory.h"
#include "remote/http/download.h"

#define FIRST_REACH (32 * PFMT_KIB)

typedef struct {
    pfmt_http_server *server;
    pthread_mutex_t lock; /* a server takes one request at a time */
    pfmt_http_content content;
    char *url;
    uint8_t *front, *back; /* the first and the last `reach` bytes */
    uint64_t reach;
    pfmt_output copy; /* the whole file, if the server does not tell its size */
} remote_file;

static pfmt_status fetch_exactly(remote_file *file, pfmt_extent extent, void *bytes)
{
    const uint64_t size = file->content.size;
    pfmt_extent arrived = extent;
    const pfmt_status status =
        pfmt_download_range(bytes, &arrived, &file->content, file->server, file->url);
    const bool has_changed =
        arrived.size != extent.size || (file->content.size && file->content.size != size);
    file->content.size = size;
    if (status == PFMT_OK && has_changed)
        return pfmt_fail_hint(file->server->client.error, PFMT_ERR_IO, "try again",
                              "the file changed while it was being read");
    return status;
}

static pfmt_status read_at(const pfmt_input *input, pfmt_extent extent, void *bytes,
                           pfmt_error *error)
{
    remote_file *file = input->context;
    const uint64_t back_offset = input->limit - file->reach;
    if (file->copy.path) {
        const pfmt_input copy = pfmt_output_as_input(&file->copy, input->limit);
        return pfmt_input_read(&copy, extent, bytes, error);
    }
    if (pfmt_extent_end(extent) <= file->reach) {
        memcpy(bytes, file->front + extent.offset, extent.size);
        return PFMT_OK;
    }
    if (extent.offset >= back_offset) {
        memcpy(bytes, file->back + (extent.offset - back_offset), extent.size);
        return PFMT_OK;
    }
    pthread_mutex_lock(&file->lock);
    const pfmt_status status =
        pfmt_error_pass_on(error, fetch_exactly(file, extent, bytes), file->server->client.error);
    pthread_mutex_unlock(&file->lock);
    return status;
}

static void release(remote_file *file)
{
    pfmt_output_close(&file->copy);
    free(file->back);
    free(file->front);
    free(file->url);
    free(file);
}

static void close_file(pfmt_input *input)
{
    release(input->context);
}

static const pfmt_input_kind remote_kind = {read_at, close_file};

/* Makes both ends `reach` bytes long. The front already has its first `front_size` bytes. */
static pfmt_status extend_ends(remote_file *file, uint64_t front_size, uint64_t reach)
{
    uint8_t *front = realloc(file->front, reach);
    file->front = front ? front : file->front;
    uint8_t *back = realloc(file->back, reach);
    file->back = back ? back : file->back;
    if (!front || !back)
        return pfmt_fail_memory(file->server->client.error);
    const uint64_t added = reach - file->reach;
    memmove(back + added, back, file->reach);
    file->reach = reach;
    PFMT_TRY(
        fetch_exactly(file, (pfmt_extent){front_size, reach - front_size}, front + front_size));
    return fetch_exactly(file, (pfmt_extent){file->content.size - reach, added}, back);
}

/* Without a length, only the whole download shows where the file ends. */
static pfmt_status fetch_whole(remote_file *file)
{
    pfmt_blob_sink sink = {&file->copy};
    PFMT_TRY(pfmt_output_create_scratch(&file->copy, file->server->client.error));
    const pfmt_status status = pfmt_download_rest(&sink, file->server, file->url, 0);
    file->content.size = sink.size;
    pfmt_blob_sink_release(&sink);
    return status;
}

static pfmt_status fetch_ends(remote_file *file)
{
    pfmt_extent first = {0, FIRST_REACH};
    PFMT_TRY(pfmt_download_range(file->front, &first, &file->content, file->server, file->url));
    const uint64_t size = file->content.size;
    if (size == 0)
        return fetch_whole(file);
    PFMT_TRY(extend_ends(file, pfmt_min(first.size, size), pfmt_min(FIRST_REACH, size)));
    if (size < PFMT_END_SIZE)
        return PFMT_OK;
    uint64_t reach = pfmt_metadata_reach(file->front);
    if (reach == 0)
        reach = pfmt_metadata_reach(file->back + file->reach - PFMT_END_SIZE);
    reach = pfmt_min(reach, size);
    return reach > file->reach ? extend_ends(file, file->reach, reach) : PFMT_OK;
}

pfmt_status pfmt_http_open(pfmt_input *input, pfmt_http_server *server, const char *url,
                           const char *name)
{
    pfmt_error *error = server->client.error;
    remote_file *file = malloc(sizeof *file);
    *input = (pfmt_input){0};
    if (!file)
        return pfmt_fail_memory(error);
    *file =
        (remote_file){server, PTHREAD_MUTEX_INITIALIZER, .url = strdup(url), malloc(FIRST_REACH)};
    const pfmt_status status =
        file->url && file->front ? fetch_ends(file) : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        return pfmt_input_create(input, &remote_kind, file, file->content.size, name, error);
    release(file);
    return status;
}
