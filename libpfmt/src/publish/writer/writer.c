#include "publish/writer/writer.h"

#include "core/codec/planes.h"
#include "core/container/frame.h"
#include "core/container/parity.h"
#include "core/container/scan.h"
#include "keys/key.h"
#include "publish/writer/chunk_plan.h"
#include "publish/writer/data_writer.h"
#include "publish/writer/manifest_encoder.h"
#include "publish/writer/signing.h"

#include <xxhash.h>

/* With narrower rows, the row checksums would take up much of a small file. */
#define MIN_ROW_SIZE 256

/*
 * The front of a file grows with its compressed size, so the data is written after room for the
 * largest front. What stays unused is the gap. If the data is small, or the gap would be more than
 * this share of it, the data is moved to close the gap.
 */
#define MIN_UNMOVED_SIZE (16 * PFMT_MIB)
#define MAX_GAP_SHARE 256
#define PAGE_SIZE 4096

typedef struct {
    pfmt_manifest_builder *builder;
    const pfmt_key *key;
    pfmt_job *job;
    pfmt_manifest *manifest;
    const pfmt_contents *contents;
    pfmt_data_writer data;
    char *text; /* the encoded manifest, without its "code" */
    pfmt_envelope envelope;
} writer;

/* Decides the chunks, and assumes for now that none of them shrinks. */
static pfmt_status plan_compression(writer *self, pfmt_error *error)
{
    pfmt_manifest_builder *builder = self->builder;
    pfmt_chunk_index *index = &self->manifest->index;
    PFMT_TRY(builder->resigns ? pfmt_chunks_plan_like(index, &builder->original->layout, error)
                              : pfmt_chunks_plan(index, self->contents, &builder->arrays, error));
    for (uint64_t chunk = 0; chunk <= index->count; chunk++)
        index->starts[chunk].stored =
            index->starts[chunk].content + chunk * PFMT_CODEC_MAX_OVERHEAD;
    self->manifest->model.payload_size = index->starts[index->count].content;
    return PFMT_OK;
}

static size_t choose_row_size(const writer *self, uint64_t coded_size)
{
    return pfmt_interleaver_fit_rows(&self->builder->code, coded_size, MIN_ROW_SIZE);
}

/*
 * A stripe takes whole runs of rows, so that one read of a run serves its digest and the parity. A
 * hole can cost a stripe one run more than its share, so a run is a small part of the parity.
 */
static pfmt_status plan_seal(writer *self, pfmt_error *error)
{
    const unsigned parity_count = self->builder->code.parity_count;
    const uint64_t size = pfmt_round_up(self->contents->size, PFMT_ALIGNMENT);
    self->manifest->seal.run = parity_count == 0 ? 256 : parity_count >= 512 ? 64 : 16;
    self->manifest->model.payload_size = size;
    return pfmt_manifest_cut_seal(self->manifest, choose_row_size(self, size + 1), UINT64_MAX,
                                  error);
}

/* Refuses all that a reader would, so that nothing unreadable is ever written. */
static pfmt_status finish_manifest(writer *self, pfmt_error *error)
{
    pfmt_gate *gate = self->builder->gate;
    const char *named = self->manifest->model.key_id;
    if (!self->builder->resigns && (!named || strcmp(named, self->key->identity.id) != 0))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the manifest does not name the signing key");
    PFMT_TRY(pfmt_manifest_lay_out(self->manifest, error));
    self->manifest->model.payload_size = self->contents->size;
    if (self->builder->compresses)
        PFMT_TRY(plan_compression(self, error));
    if (self->manifest->model.sealed)
        PFMT_TRY(plan_seal(self, error));
    PFMT_TRY(pfmt_manifest_encode(&self->text, self->builder, error));
    return gate ? pfmt_gate_search_manifest(gate, pfmt_bytes_of(self->text), error) : PFMT_OK;
}

/* Hashing the manifest gives each file its own seed, and keeps the output reproducible. */
static pfmt_interleaver choose_rows(const writer *self, const pfmt_chunk_index *index)
{
    const pfmt_code *code = &self->builder->code;
    const uint64_t size = self->manifest->model.payload_size;
    pfmt_interleaver interleaver = pfmt_payload_interleaver(
        code, size, index, choose_row_size(self, pfmt_coded_size(size, index)),
        XXH3_64bits(self->text, strlen(self->text)));
    interleaver.run = self->manifest->model.sealed ? self->manifest->seal.run : 1;
    return interleaver;
}

/* A seal has none, since hashing its files a second time would nearly double its cost. */
static size_t count_file_digests(const writer *self)
{
    return self->manifest->model.sealed ? 0 : self->contents->file_count;
}

/* Returns the gap that leaves the data where it was written, or 0 if the data should move. */
static uint64_t choose_gap(const writer *self, const pfmt_layout *gapless)
{
    if (self->data.offset < gapless->data.offset || gapless->data.size < MIN_UNMOVED_SIZE)
        return 0;
    const uint64_t gap = self->data.offset - gapless->data.offset;
    return gap <= gapless->data.size / MAX_GAP_SHARE ? gap : 0;
}

/* Makes the layout, and the envelope without its digests, for the chunks' sizes as they stand. */
static pfmt_status lay_out(writer *self, pfmt_error *error)
{
    const bool compresses = self->builder->compresses;
    pfmt_chunk_index *index =
        compresses || self->manifest->model.sealed ? &self->manifest->index : NULL;
    const size_t index_size = compresses ? pfmt_chunk_index_size(index->count) : 0;
    pfmt_envelope *envelope = &self->envelope;
    const pfmt_interleaver interleaver = choose_rows(self, index);
    const size_t digest_count =
        pfmt_layout_make(&interleaver, index, PFMT_MIN_ENVELOPE_SIZE).digest_count +
        count_file_digests(self) + index_size / sizeof(pfmt_digest);
    char *text;
    pfmt_envelope_release(envelope);
    pfmt_status status = pfmt_manifest_add_code(&text, self->text, &interleaver, error);
    if (status == PFMT_OK)
        status = pfmt_envelope_start(envelope, pfmt_bytes_of(text), digest_count, error);
    free(text);
    PFMT_TRY(status);
    if (envelope->size > PFMT_MAX_ENVELOPE_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the envelope would be larger than 256 MiB");
    if (compresses) {
        const pfmt_layout gapless = pfmt_layout_make(&interleaver, index, envelope->size);
        index->gap = choose_gap(self, &gapless);
        pfmt_chunk_index_write(envelope->bytes + envelope->size - index_size, index);
    }
    self->manifest->layout = pfmt_layout_make(&interleaver, index, envelope->size);
    return PFMT_OK;
}

static pfmt_status write_data(writer *self, pfmt_error *error)
{
    const pfmt_layout *layout = &self->manifest->layout;
    pfmt_data_writer *data = &self->data;
    data->offset = layout->data.offset;
    /* Fewer bytes can make slightly more rows, because the rows get narrower. */
    if (data->compresses)
        data->offset = pfmt_round_up(data->offset + data->offset / 64, PAGE_SIZE);
    else
        PFMT_TRY(pfmt_chunks_plan_like(&self->manifest->index, layout, error));
    data->chunk_digests = pfmt_allocate(self->manifest->index.count, sizeof(pfmt_digest));
    if (!self->builder->resigns)
        data->file_digests = pfmt_allocate(self->contents->file_count, sizeof(pfmt_digest));
    if (!data->chunk_digests || (!self->builder->resigns && !data->file_digests))
        return pfmt_fail_memory(error);
    return pfmt_data_write(data, self->job, error);
}

/* Lays the file out for the compressed size, and ends the data with the zeros of its last row. */
static pfmt_status settle_data(writer *self, pfmt_error *error)
{
    const pfmt_layout *layout = &self->manifest->layout;
    const pfmt_extent written = {self->data.offset,
                                 self->manifest->index.starts[self->manifest->index.count].stored};
    PFMT_TRY(lay_out(self, error));
    if (layout->data.offset != written.offset)
        PFMT_TRY(pfmt_data_move(self->data.output, written, layout->data.offset, self->job, error));
    return pfmt_output_truncate(self->data.output, layout->parity.offset, error);
}

static pfmt_status record_digest(void *context, uint64_t chunk, const pfmt_digest *digest,
                                 const uint8_t *bytes, void *scratch, pfmt_error *error)
{
    (void)bytes, (void)scratch;
    writer *self = context;
    self->envelope.digests[chunk] = *digest;
    return pfmt_job_advance(self->job, 0, error);
}

/* The chunks from `first` on are hashed from the output file, which has this layout. */
static pfmt_status fill_in_digests(writer *self, const pfmt_layout *layout, uint64_t first,
                                   pfmt_error *error)
{
    pfmt_digest *digests = self->envelope.digests;
    memcpy(digests, self->data.chunk_digests, self->manifest->index.count * sizeof *digests);
    for (size_t file = 0; file < count_file_digests(self); file++)
        memcpy(&digests[layout->digest_count + file],
               self->builder->resigns ? self->contents->files[file].info.sha256
                                      : self->data.file_digests[file].bytes,
               sizeof *digests);
    const pfmt_input written = pfmt_output_as_input(self->data.output, layout->back.offset);
    const pfmt_extent rest = {first, layout->digest_count - first};
    return pfmt_scan_run(&(pfmt_scan){layout, &written, rest, .visit = record_digest, self},
                         self->job, error);
}

static pfmt_status write_pdm(writer *self, pfmt_layout *written, pfmt_error *error)
{
    PFMT_TRY(write_data(self, error));
    if (self->builder->gate)
        PFMT_TRY(pfmt_gate_pass(self->builder->gate, error));
    if (self->data.compresses)
        PFMT_TRY(settle_data(self, error));
    *written = self->manifest->layout;
    PFMT_TRY(pfmt_parity_write(self->data.output, written, self->job, error));
    return fill_in_digests(self, written, self->manifest->index.count, error);
}

/* A seal takes one pass, in which the encoder reads the files. */
static pfmt_status write_seal(writer *self, pfmt_layout *written, pfmt_error *error)
{
    static const uint8_t zeros[PFMT_MAX_ROW_SIZE];
    const pfmt_layout *layout = &self->manifest->layout;
    const uint64_t last = layout->data_chunks - 1;
    const pfmt_data_pass pass = {&self->data, self->job};
    const pfmt_input data = pfmt_data_as_input(&pass, layout->data.size);
    *written = pfmt_layout_without_data(layout);
    if (!(self->data.chunk_digests = pfmt_allocate(last, sizeof(pfmt_digest))))
        return pfmt_fail_memory(error);
    pfmt_job_begin_stage(self->job, "sealing", layout->data.size + layout->parity.size);
    PFMT_TRY(pfmt_parity_write_from(self->data.output, written, &data, 0, self->job, error));
    PFMT_TRY(pfmt_gate_pass(self->builder->gate, error));
    PFMT_TRY(pfmt_sha256_bytes(&self->envelope.digests[last],
                               (pfmt_bytes){zeros, pfmt_layout_stored(layout, last).size}, error));
    return fill_in_digests(self, written, layout->data_chunks, error);
}

static pfmt_status write_all(writer *self, pfmt_error *error)
{
    pfmt_layout written;
    PFMT_TRY(finish_manifest(self, error));
    PFMT_TRY(lay_out(self, error));
    PFMT_TRY((self->manifest->model.sealed ? write_seal : write_pdm)(self, &written, error));
    PFMT_TRY(pfmt_envelope_sign(&self->envelope, self->key, error));
    PFMT_TRY(pfmt_signing_check(self->key, self->manifest->model.key_version,
                                self->envelope.id.text, self->builder->options.policy, error));
    return pfmt_frame_write(self->data.output, &written, &self->envelope, self->job, error);
}

pfmt_status pfmt_container_write(const pfmt_output *output, pfmt_manifest_builder *builder,
                                 const pfmt_key *key, pfmt_job *job, pfmt_error *error)
{
    writer self = {builder, key, job, &builder->manifest, pfmt_manifest_builder_contents(builder)};
    self.data = (pfmt_data_writer){self.contents,       builder->inputs, &self.manifest->index,
                                   builder->compresses, output,          builder->gate};
    const pfmt_status status = write_all(&self, error);
    free(self.data.file_digests);
    free(self.data.chunk_digests);
    free(self.text);
    pfmt_envelope_release(&self.envelope);
    return status;
}
