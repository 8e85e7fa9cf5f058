#include <pfmt/pack.h>

#include "core/base/staging.h"
#include "core/container/reader.h"
#include "model/kcr/seed.h"
#include "publish/folder_plan.h"
#include "publish/model_signature.h"

typedef struct {
    pfmt_reader *reader;
    const pfmt_contents *contents;
    pfmt_folder_plan plan;
    bool undoes_kcr;
    pfmt_kcr kcr;
    pfmt_ecdsa_key *private_key; /* or NULL */
    pfmt_staging staging;
    pfmt_output output; /* the file that is being written */
    uint8_t *values;    /* a buffer for the largest tensor that must be loaded whole */
} unpacker;

/* A range of the payload that is copied to the output unchanged. */
typedef struct {
    const pfmt_output *output;
    uint64_t from; /* in the payload */
    uint64_t to;   /* in the output */
} copy_range;

static pfmt_status write_bytes(void *context, pfmt_extent extent, const uint8_t *bytes,
                               pfmt_error *error)
{
    const copy_range *copy = context;
    extent.offset = copy->to + (extent.offset - copy->from);
    return pfmt_output_write(copy->output, extent, bytes, error);
}

static pfmt_status copy_out(unpacker *self, pfmt_extent stored, uint64_t offset, pfmt_error *error)
{
    copy_range copy = {&self->output, stored.offset, offset};
    return pfmt_payload_walk(self->reader, stored, write_bytes, &copy, error);
}

static pfmt_status write_original_rows(unpacker *self, const pfmt_map *map, pfmt_extent place,
                                       pfmt_error *error)
{
    const uint64_t row_size = place.size / map->view.rows;
    uint8_t *original = malloc(row_size);
    pfmt_status status = original ? PFMT_OK : pfmt_fail_memory(error);
    for (uint64_t row = 0; status == PFMT_OK && row < map->view.rows; row++) {
        const uint64_t origin = pfmt_shuffle_origin(&map->rows, row);
        status = pfmt_map_undo(map, row, self->values + row * row_size, original, error);
        if (status == PFMT_OK)
            status = pfmt_output_write(&self->output, pfmt_extent_piece(place, row_size, origin),
                                       original, error);
    }
    free(original);
    return status;
}

static const json_t *plan_to_undo(const unpacker *self, const pfmt_stored_tensor *stored)
{
    return self->undoes_kcr ? json_object_get(stored->entry, "kcr") : NULL;
}

static bool must_load_whole(const unpacker *self, const pfmt_stored_tensor *stored)
{
    return stored->quantization.bits || plan_to_undo(self, stored);
}

static pfmt_status write_tensor(unpacker *self, const pfmt_stored_tensor *stored, uint64_t offset,
                                pfmt_error *error)
{
    const pfmt_tensor *tensor = &stored->info.tensor;
    const pfmt_extent place = {offset, tensor->size};
    if (!must_load_whole(self, stored))
        return copy_out(self, stored->extent, offset, error);

    pfmt_map map;
    PFMT_TRY(pfmt_error_about(
        error, pfmt_kcr_map(&map, &self->kcr, tensor, plan_to_undo(self, stored), error), "tensor",
        tensor->name));
    PFMT_TRY(pfmt_reader_load(self->reader, stored, self->undoes_kcr, self->values, error));
    if (pfmt_map_is_identity(&map))
        return pfmt_output_write(&self->output, place, self->values, error);
    if (stored->quantization.bits)
        map = pfmt_map_unscaled(&map);
    return write_original_rows(self, &map, place, error);
}

static pfmt_status write_segment(unpacker *self, const pfmt_segment *segment, pfmt_error *error)
{
    if (segment->header)
        return pfmt_output_write(&self->output, segment->place, segment->header, error);
    if (segment->tensor)
        return write_tensor(self, segment->tensor, segment->place.offset, error);
    return copy_out(self, (pfmt_extent){segment->payload_offset, segment->place.size},
                    segment->place.offset, error);
}

static pfmt_status write_file(unpacker *self, const pfmt_planned_file *file, pfmt_error *error)
{
    pfmt_output_close(&self->output);
    PFMT_TRY(pfmt_staging_add_file(&self->staging, &self->output, file->path,
                                   file->executable ? PFMT_MODE_EXECUTABLE : PFMT_MODE_FILE,
                                   error));
    for (size_t index = 0; index < file->segment_count; index++)
        PFMT_TRY(write_segment(self, &file->segments[index], error));
    return pfmt_output_commit(&self->output, PFMT_KEEP_EXISTING, error);
}

static pfmt_status allocate_values(unpacker *self, pfmt_error *error)
{
    size_t largest = 0;
    for (size_t index = 0; index < self->contents->tensor_count; index++)
        if (must_load_whole(self, &self->contents->tensors[index]))
            largest = pfmt_max(largest, self->contents->tensors[index].info.tensor.size);
    self->values = pfmt_allocate_aligned(largest);
    return self->values ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status write_all(unpacker *self, pfmt_error *error)
{
    const pfmt_contents *contents = self->contents;
    PFMT_TRY(allocate_values(self, error));
    for (size_t index = 0; index < json_array_size(contents->folders); index++)
        PFMT_TRY(pfmt_staging_add_folder(
            &self->staging, json_string_value(json_array_get(contents->folders, index)), error));
    for (size_t index = 0; index < self->plan.file_count; index++)
        PFMT_TRY(write_file(self, &self->plan.files[index], error));
    return PFMT_OK;
}

static pfmt_status unpack(unpacker *self, const char *folder, const pfmt_unpack_options *options,
                          pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    const pfmt_layout *layout = &reader->manifest.layout;
    PFMT_TRY(pfmt_reader_check_trust(reader, error));
    if (options->private_key)
        PFMT_TRY(pfmt_ecdsa_load_private(&self->private_key, options->private_key,
                                         options->private_key_passphrase, error));
    self->undoes_kcr = options->canonical && reader->manifest.model.kcr;
    if (self->undoes_kcr)
        PFMT_TRY(pfmt_kcr_derive(&self->kcr, reader->manifest.json, options->canonical, error));
    PFMT_TRY(pfmt_folder_plan_make(&self->plan, self->contents, error));
    PFMT_TRY(pfmt_staging_open(&self->staging, folder, error));
    /* pfmt_staging_commit checks the names again. This check only makes a conflict fail early. */
    for (size_t index = 0; index < self->plan.file_count; index++)
        PFMT_TRY(pfmt_staging_check_free(&self->staging, self->plan.files[index].path, error));

    /* Unpacking an intact payload needs no parity, but the user should learn of damaged parity.
     * That is not worth a download. */
    const bool is_remote = reader->input.kind->is_slow;
    pfmt_job_begin_stage(&reader->job, "unpacking",
                         is_remote ? layout->data.size : layout->back.offset - layout->front.size);
    if (!is_remote)
        PFMT_TRY(pfmt_reader_check_redundancy(reader, error));
    PFMT_TRY(pfmt_payload_report_losses(reader, write_all(self, error), error));
    if (self->private_key)
        PFMT_TRY(pfmt_model_signature_write(&self->staging, reader->manifest.model.name,
                                            self->private_key, &reader->job, error));
    return pfmt_staging_commit(&self->staging, error);
}

pfmt_status pfmt_unpack(pfmt_reader *reader, const char *folder, const pfmt_unpack_options *options,
                        pfmt_error *error)
{
    pfmt_unpack_options chosen;
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    unpacker self = {reader, &reader->manifest.contents};
    const pfmt_status status = unpack(&self, folder, &chosen, error);
    if (status != PFMT_OK)
        pfmt_staging_unhide_error(&self.staging, error);
    free(self.values);
    pfmt_ecdsa_free(self.private_key);
    pfmt_output_close(&self.output);
    pfmt_staging_close(&self.staging);
    pfmt_folder_plan_release(&self.plan);
    pfmt_kcr_release(&self.kcr);
    return pfmt_error_locate(error, status, reader->input.path);
}
