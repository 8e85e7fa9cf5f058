#include "publish/writer/writer.h"

#include "core/container/frame.h"
#include "core/container/manifest.h"
#include "core/container/rows.h"
#include "keys/key.h"
#include "publish/writer/signing.h"

#include <stdlib.h>
#include <xxhash.h>

/* With narrower rows, the row checksums would take up much of a small file. */
#define MIN_ROW_SIZE 256

typedef struct {
    pfmt_job *job;
    pfmt_item_source *source;
    void *source_context;
    pfmt_envelope envelope;
    pfmt_manifest manifest;
    pfmt_row_writer rows;
    uint64_t first_chunk; /* the first chunk of the group that is being written */

    /* A file's bytes must be hashed in order, so the chunks take turns to update `file_hash`. */
    pthread_mutex_t lock;
    pthread_cond_t turn_passed;
    uint64_t turn;
    size_t next_file;
    pfmt_sha256 file_hash;
} writer;

static pfmt_status format_manifest(char **out, const json_t *json, pfmt_error *error)
{
    *out = pfmt_json_format(json, JSON_COMPACT);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status complete_manifest(pfmt_manifest_builder *builder, pfmt_interleaver *interleaver,
                                     pfmt_error *error)
{
    pfmt_contents contents;
    const pfmt_status status = pfmt_contents_parse(&contents, builder->json, error);
    const uint64_t payload_size = contents.size;
    pfmt_contents_release(&contents);
    PFMT_TRY(status);
    PFMT_TRY(pfmt_json_set(builder->json, "payload_size", json_integer((json_int_t)payload_size),
                           error));

    /* Hashing the manifest gives each file its own seed, and keeps the output reproducible. */
    char *text;
    PFMT_TRY(format_manifest(&text, builder->json, error));
    const uint64_t seed = XXH3_64bits(text, strlen(text));
    free(text);

    const size_t row_size =
        builder->row_size ? builder->row_size
                          : pfmt_interleaver_fit_rows(&builder->code, payload_size, MIN_ROW_SIZE);
    *interleaver = pfmt_interleaver_make(&builder->code, payload_size, row_size, seed);
    return pfmt_json_set(builder->json, "code",
                         json_pack("{s:i, s:i, s:i, s:o}", "data_bits",
                                   (int)builder->code.data_count, "circulant",
                                   (int)builder->code.circulant, "row_size", (int)row_size, "seed",
                                   pfmt_json_hex((const uint8_t *)&seed, sizeof seed)),
                         error);
}

/* The manifest is read back as a reader would, so that nothing unreadable is ever written. */
static pfmt_status prepare(writer *self, pfmt_manifest_builder *builder, const pfmt_key *key,
                           pfmt_error *error)
{
    pfmt_interleaver interleaver;
    char *text;
    PFMT_TRY(complete_manifest(builder, &interleaver, error));
    PFMT_TRY(format_manifest(&text, builder->json, error));
    const size_t digest_count =
        pfmt_layout_make(&interleaver, PFMT_MIN_ENVELOPE_SIZE).digest_count +
        json_array_size(json_object_get(builder->json, "files"));
    const pfmt_status status = pfmt_envelope_start(
        &self->envelope, (pfmt_bytes){(uint8_t *)text, strlen(text)}, digest_count, error);
    free(text);
    PFMT_TRY(status);
    if (self->envelope.size > PFMT_MAX_ENVELOPE_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the envelope would be larger than 256 MiB");
    self->envelope.signer = key->identity;
    return pfmt_manifest_read(&self->manifest, &self->envelope, error);
}

static size_t first_item_past(const pfmt_contents *contents, uint64_t offset)
{
    size_t low = 0, high = contents->item_count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (pfmt_extent_end(contents->items[middle].extent) > offset)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static pfmt_status fill_chunk(const writer *self, pfmt_extent chunk, uint8_t *bytes,
                              pfmt_error *error)
{
    const pfmt_contents *contents = &self->manifest.contents;
    uint64_t filled = 0;
    for (size_t index = first_item_past(contents, chunk.offset); index < contents->item_count;
         index++) {
        const pfmt_item *item = &contents->items[index];
        if (item->extent.offset >= pfmt_extent_end(chunk))
            break;
        const pfmt_extent shared = pfmt_extent_overlap(item->extent, chunk);
        const uint64_t at = shared.offset - chunk.offset;
        memset(bytes + filled, 0, at - filled);
        filled = at + shared.size;
        if (shared.size)
            PFMT_TRY(self->source(self->source_context, item,
                                  (pfmt_extent){shared.offset - item->extent.offset, shared.size},
                                  bytes + at, error));
    }
    memset(bytes + filled, 0, chunk.size - filled);
    return PFMT_OK;
}

static pfmt_status hash_files(writer *self, pfmt_extent chunk, const uint8_t *bytes,
                              pfmt_error *error)
{
    const pfmt_contents *contents = &self->manifest.contents;
    pfmt_digest *digests = self->envelope.digests + self->manifest.layout.digest_count;
    for (; self->next_file < contents->file_count; self->next_file++) {
        const pfmt_extent file = contents->items[self->next_file].extent;
        const pfmt_extent shared = pfmt_extent_overlap(file, chunk);
        if (shared.size)
            pfmt_sha256_update(&self->file_hash,
                               (pfmt_bytes){bytes + (shared.offset - chunk.offset), shared.size});
        if (pfmt_extent_end(file) > pfmt_extent_end(chunk))
            break;
        PFMT_TRY(pfmt_sha256_finish(&self->file_hash, &digests[self->next_file], error));
    }
    return PFMT_OK;
}

static pfmt_status write_chunk(void *context, size_t index, void *scratch, pfmt_error *error)
{
    writer *self = context;
    const pfmt_layout *layout = &self->manifest.layout;
    const uint64_t chunk = self->first_chunk + index;
    const pfmt_extent extent =
        pfmt_extent_piece((pfmt_extent){0, layout->data.size}, layout->chunk_size, chunk);
    pfmt_status status = fill_chunk(self, extent, scratch, error);

    /* A chunk that failed must take its turn too, or the later ones would wait forever. */
    if (self->manifest.contents.file_count > 0) {
        pthread_mutex_lock(&self->lock);
        while (self->turn != chunk)
            pthread_cond_wait(&self->turn_passed, &self->lock);
        if (status == PFMT_OK)
            status = hash_files(self, extent, scratch, error);
        self->turn++;
        pthread_cond_broadcast(&self->turn_passed);
        pthread_mutex_unlock(&self->lock);
    }
    PFMT_TRY(status);
    PFMT_TRY(pfmt_sha256_bytes(&self->envelope.digests[chunk], (pfmt_bytes){scratch, extent.size},
                               error));
    PFMT_TRY(pfmt_rows_write(&self->rows, extent, scratch, error));
    return pfmt_job_advance(self->job, extent.size, error);
}

static pfmt_status write_group(void *context, pfmt_extent extent, pfmt_error *error)
{
    writer *self = context;
    const size_t chunk_size = self->manifest.layout.chunk_size;
    self->first_chunk = extent.offset / chunk_size;
    return pfmt_job_run(self->job, write_chunk, self, pfmt_divide_up(extent.size, chunk_size),
                        chunk_size, error);
}

/*
 * A chunk of parity or of row checksums can hold rows from several groups, so these chunks are
 * hashed afterwards, from the output file.
 */
static pfmt_status hash_redundancy(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    writer *self = context;
    const pfmt_layout *layout = &self->manifest.layout;
    const pfmt_input written = pfmt_output_as_input(self->rows.output, layout->back.offset);
    const uint64_t chunk = layout->data_chunks + index;
    return pfmt_sha256_input(&self->envelope.digests[chunk], &written,
                             pfmt_layout_chunk(layout, chunk), self->job, error);
}

static pfmt_status write_all(writer *self, const pfmt_key *key, pfmt_error *error)
{
    const pfmt_layout *layout = &self->manifest.layout;
    pfmt_job_begin_stage(self->job, "writing", layout->checks[1].offset - layout->front.size);
    PFMT_TRY(pfmt_rows_write_all(&self->rows, true, write_group, self, self->job, error));
    PFMT_TRY(pfmt_job_run(self->job, hash_redundancy, self,
                          layout->digest_count - layout->data_chunks, 0, error));
    PFMT_TRY(pfmt_envelope_sign(&self->envelope, key, error));
    return pfmt_frame_write(self->rows.output, layout, &self->envelope, self->job, error);
}

pfmt_status pfmt_container_write(const pfmt_output *output, pfmt_manifest_builder *builder,
                                 const pfmt_key *key, pfmt_item_source *source, void *context,
                                 pfmt_job *job, pfmt_error *error)
{
    writer self = {job, source, context, .lock = PTHREAD_MUTEX_INITIALIZER,
                   .turn_passed = PTHREAD_COND_INITIALIZER};
    self.rows = (pfmt_row_writer){output, &self.manifest.layout, NULL};
    pfmt_status status = prepare(&self, builder, key, error);
    if (status == PFMT_OK)
        status = write_all(&self, key, error);
    pfmt_sha256_discard(&self.file_hash);
    pfmt_manifest_release(&self.manifest);
    pfmt_envelope_release(&self.envelope);
    return status;
}
