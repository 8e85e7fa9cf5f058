#include "publish/writer/data_writer.h"

#include "core/base/counted_input.h"
#include "core/base/memory.h"
#include "core/codec/compress.h"
#include "core/hash/batch.h"

#define MAX_BATCH_CHUNKS 64

/* All threads together hold at most this much, if one chunk for each thread allows that. */
#define BUFFER_BUDGET (64 * PFMT_MIB)

/* Files that are hashed together are read ahead of their chunks, and should stay in the page cache.
 */
#define MAX_HASHED_TOGETHER (16 * PFMT_GIB)

/* A task either writes a batch of chunks, or computes the digests of some files. */
typedef struct {
    pfmt_extent chunks;
    pfmt_extent files;
} task;

typedef struct {
    const pfmt_data_writer *writer;
    pfmt_job *job;
    task *tasks;
    size_t task_count;
    size_t largest_content;
    size_t largest_batch;

    /* A batch learns where it goes from the batch before. Only that is done in turns. */
    pthread_mutex_t lock;
    pthread_cond_t turn_passed;
    uint64_t placed_count;
} pass;

static pfmt_status fill_part(const pfmt_data_writer *writer, const pfmt_item *item,
                             pfmt_extent part, uint8_t *bytes, pfmt_error *error)
{
    PFMT_TRY(pfmt_input_read(&writer->inputs[item - writer->contents->items], part, bytes, error));
    /* A file whose tensors were cut out has other offsets than the one that the gate knows. */
    const pfmt_stored_file *file = item->is_file ? &writer->contents->files[item->index] : NULL;
    if (writer->gate && file && file->tensor_count == 0)
        pfmt_gate_see(writer->gate, file->info.path, part, bytes);
    return PFMT_OK;
}

static pfmt_status fill_chunk(const pfmt_data_writer *writer, pfmt_extent chunk, uint8_t *bytes,
                              pfmt_error *error)
{
    const pfmt_contents *contents = writer->contents;
    uint64_t filled = 0;
    for (size_t index = pfmt_extent_search(contents->items, contents->item_count,
                                           sizeof *contents->items, chunk.offset);
         index < contents->item_count; index++) {
        const pfmt_item *item = &contents->items[index];
        if (item->extent.offset >= pfmt_extent_end(chunk))
            break;
        const pfmt_extent shared = pfmt_extent_overlap(item->extent, chunk);
        const uint64_t at = shared.offset - chunk.offset;
        memset(bytes + filled, 0, at - filled);
        filled = at + shared.size;
        if (shared.size)
            PFMT_TRY(fill_part(writer, item,
                               (pfmt_extent){shared.offset - item->extent.offset, shared.size},
                               bytes + at, error));
    }
    memset(bytes + filled, 0, chunk.size - filled);
    return PFMT_OK;
}

static pfmt_status hash_files(const pass *self, pfmt_extent files, uint8_t *buffer,
                              pfmt_error *error)
{
    pfmt_counted_input sources[PFMT_SHA256_MAX_LANES];
    pfmt_sha256_message messages[PFMT_SHA256_MAX_LANES];
    for (size_t index = 0; index < files.size; index++) {
        const pfmt_input *file = &self->writer->inputs[files.offset + index];
        messages[index] = (pfmt_sha256_message){
            file->size, .input = pfmt_counted_input_init(&sources[index], file, self->job)};
    }
    PFMT_TRY(pfmt_sha256_batch(messages, files.size, buffer, self->job, error));
    for (size_t index = 0; index < files.size; index++) {
        const pfmt_stored_file *file = &self->writer->contents->files[files.offset + index];
        self->writer->file_digests[files.offset + index] = messages[index].digest;
        if (self->writer->gate)
            pfmt_gate_see_digest(self->writer->gate, file->info.path, &messages[index].digest);
    }
    return PFMT_OK;
}

/* Makes the stored form of each chunk, end to end after the first `largest_content` bytes. */
static pfmt_status make_chunks(pfmt_sha256_message *made, const pass *self, pfmt_extent chunks,
                               uint8_t *scratch, pfmt_error *error)
{
    const pfmt_data_writer *writer = self->writer;
    uint8_t *end = scratch + self->largest_content;
    pfmt_compressor *compressor = NULL;
    pfmt_status status = writer->compresses
                             ? pfmt_compressor_new(&compressor, self->largest_content, error)
                             : PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < chunks.size; index++) {
        const pfmt_extent content = pfmt_chunk_index_content(writer->index, chunks.offset + index);
        size_t size = content.size;
        status = fill_chunk(writer, content, compressor ? scratch : end, error);
        if (status == PFMT_OK && compressor)
            status = pfmt_compress(end, &size, compressor, (pfmt_bytes){scratch, size}, error);
        if (status == PFMT_OK)
            status = pfmt_job_advance(self->job, content.size, error);
        made[index] = (pfmt_sha256_message){size, end};
        end += size;
    }
    pfmt_compressor_free(compressor);
    return status;
}

/* Returns the batch's place in the data rows, and lets the next batch take its turn. */
static pfmt_extent place_batch(pass *self, pfmt_extent chunks, const pfmt_sha256_message *made)
{
    pfmt_chunk_start *starts = self->writer->index->starts + chunks.offset;
    pthread_mutex_lock(&self->lock);
    while (self->placed_count != chunks.offset)
        pthread_cond_wait(&self->turn_passed, &self->lock);
    for (size_t index = 0; index < chunks.size; index++)
        starts[index + 1].stored = starts[index].stored + made[index].size;
    self->placed_count += chunks.size;
    pthread_cond_broadcast(&self->turn_passed);
    pthread_mutex_unlock(&self->lock);
    return (pfmt_extent){starts->stored, starts[chunks.size].stored - starts->stored};
}

static pfmt_status write_batch(pass *self, pfmt_extent chunks, uint8_t *scratch, pfmt_error *error)
{
    const pfmt_data_writer *writer = self->writer;
    pfmt_sha256_message made[MAX_BATCH_CHUNKS] = {0};
    pfmt_status status = make_chunks(made, self, chunks, scratch, error);
    if (status == PFMT_OK)
        status = pfmt_sha256_batch(made, chunks.size, NULL, self->job, error);

    /* A batch that failed must take its turn too, or the later ones would wait forever. */
    pfmt_extent place = place_batch(self, chunks, made);
    PFMT_TRY(status);
    for (size_t index = 0; index < chunks.size; index++)
        writer->chunk_digests[chunks.offset + index] = made[index].digest;
    place.offset += writer->offset;
    return pfmt_output_write(writer->output, place, made->bytes, error);
}

static pfmt_status run_task(void *context, size_t index, void *scratch, pfmt_error *error)
{
    pass *self = context;
    const task *todo = &self->tasks[index];
    return todo->chunks.size > 0 ? write_batch(self, todo->chunks, scratch, error)
                                 : hash_files(self, todo->files, scratch, error);
}

/* Returns the longest run of chunks from `first` on that has at most `limit` bytes, or else one. */
static pfmt_extent take_batch(pass *self, uint64_t first, uint64_t limit)
{
    const pfmt_chunk_index *index = self->writer->index;
    const size_t most = pfmt_min(4 * pfmt_sha256_batch_lanes(self->job), MAX_BATCH_CHUNKS);
    size_t count = 0, size = 0;
    for (; count < most && first + count < index->count; count++) {
        const size_t content = pfmt_chunk_index_content(index, first + count).size;
        if (count > 0 && size + content > limit)
            break;
        size += content;
        self->largest_content = pfmt_max(self->largest_content, content);
    }
    self->largest_batch = pfmt_max(self->largest_batch, size + count * PFMT_CODEC_MAX_OVERHEAD);
    return (pfmt_extent){first, count};
}

/* Returns a run of files from `first` on that holds at most one thread's share of the payload, or
 * else one. */
static pfmt_extent take_files(const pass *self, uint64_t first)
{
    const pfmt_contents *contents = self->writer->contents;
    const uint64_t share =
        pfmt_min(contents->size / self->job->runtime.threads, MAX_HASHED_TOGETHER);
    const size_t most = pfmt_min(pfmt_sha256_batch_lanes(self->job), contents->file_count - first);
    size_t count = 1;
    /* A file belongs to the run if its larger half does. */
    for (const pfmt_item *items = contents->items + first; count < most; count++)
        if (items[count].extent.offset + items[count].extent.size / 2 - items->extent.offset >
            share)
            break;
    return (pfmt_extent){first, count};
}

/*
 * A file's digest is one stream, which no other thread can help with. So one thread reads a few
 * files for their digests, while the others write their chunks and go on to the next files.
 */
static pfmt_status list_tasks(pass *self, pfmt_error *error)
{
    const pfmt_data_writer *writer = self->writer;
    const pfmt_chunk_index *index = writer->index;
    const size_t threads = self->job->runtime.threads;
    const size_t file_count = writer->file_digests ? writer->contents->file_count : 0;
    const uint64_t limit =
        pfmt_min(pfmt_min(BUFFER_BUDGET, index->starts[index->count].content / 2) / threads,
                 pfmt_sha256_batch_lanes(self->job) * PFMT_MIB);
    for (uint64_t chunk = 0, file = 0; chunk < index->count || file < file_count;) {
        const pfmt_extent batch = take_batch(self, chunk, limit);
        chunk += batch.size;
        while (file < file_count &&
               writer->contents->items[file].extent.offset <= index->starts[chunk].content) {
            const pfmt_extent files = take_files(self, file);
            file += files.size;
            PFMT_TRY(PFMT_PUSH(self->tasks, self->task_count, error, (task){.files = files}));
        }
        if (batch.size > 0)
            PFMT_TRY(PFMT_PUSH(self->tasks, self->task_count, error, (task){batch}));
    }
    return PFMT_OK;
}

pfmt_status pfmt_data_write(const pfmt_data_writer *writer, pfmt_job *job, pfmt_error *error)
{
    pass self = {writer, job, .lock = PTHREAD_MUTEX_INITIALIZER,
                 .turn_passed = PTHREAD_COND_INITIALIZER};
    uint64_t total = writer->index->starts[writer->index->count].content;
    for (size_t file = 0; writer->file_digests && file < writer->contents->file_count; file++)
        total += writer->contents->items[file].extent.size;
    pfmt_job_begin_stage(job, "writing", total);

    pfmt_status status = list_tasks(&self, error);
    if (status == PFMT_OK)
        status = pfmt_job_run(
            job, run_task, &self, self.task_count,
            pfmt_max(self.largest_content + self.largest_batch, PFMT_SHA256_BUFFER_SIZE), error);
    free(self.tasks);
    return status;
}

static pfmt_status read_and_hash(const pfmt_input *input, pfmt_extent extent, void *bytes,
                                 pfmt_error *error)
{
    const pfmt_data_pass *self = input->context;
    const pfmt_chunk_index *index = self->writer->index;
    const uint64_t end = pfmt_min(pfmt_extent_end(extent), index->starts[index->count].content);
    PFMT_TRY(fill_chunk(self->writer, extent, bytes, error));
    for (uint64_t at = extent.offset; at < end;) {
        const uint64_t first = pfmt_chunk_index_find(index, at);
        pfmt_sha256_message chunks[MAX_BATCH_CHUNKS];
        size_t count = 0;
        for (; count < MAX_BATCH_CHUNKS && at < end; at += chunks[count++].size)
            chunks[count] =
                (pfmt_sha256_message){pfmt_chunk_index_content(index, first + count).size,
                                      (uint8_t *)bytes + (at - extent.offset)};
        PFMT_TRY(pfmt_sha256_batch(chunks, count, NULL, self->job, error));
        while (count-- > 0)
            self->writer->chunk_digests[first + count] = chunks[count].digest;
    }
    return pfmt_job_advance(self->job, extent.size, error);
}

pfmt_input pfmt_data_as_input(const pfmt_data_pass *data, uint64_t size)
{
    static const pfmt_input_kind kind = {read_and_hash};
    return pfmt_input_of_kind(&kind, (void *)data, size, "");
}

pfmt_status pfmt_data_move(const pfmt_output *output, pfmt_extent data, uint64_t offset,
                           pfmt_job *job, pfmt_error *error)
{
    const pfmt_input written = pfmt_output_as_input(output, pfmt_extent_end(data));
    const uint64_t count = pfmt_divide_up(data.size, PFMT_MIB);
    uint8_t *buffer = malloc(PFMT_MIB);
    pfmt_status status = buffer ? PFMT_OK : pfmt_fail_memory(error);
    pfmt_job_begin_stage(job, "moving", data.size);
    for (uint64_t step = 0; status == PFMT_OK && step < count; step++) {
        const pfmt_extent piece =
            pfmt_extent_piece(data, PFMT_MIB, offset < data.offset ? step : count - 1 - step);
        const pfmt_extent target = {offset + (piece.offset - data.offset), piece.size};
        status = pfmt_input_read(&written, piece, buffer, error);
        if (status == PFMT_OK)
            status = pfmt_output_write(output, target, buffer, error);
        if (status == PFMT_OK)
            status = pfmt_job_advance(job, piece.size, error);
    }
    free(buffer);
    return status == PFMT_OK ? pfmt_output_truncate(output, offset + data.size, error) : status;
}
