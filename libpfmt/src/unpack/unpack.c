#include <pfmt/pack.h>

#include "core/base/staging.h"
#include "core/container/batch.h"
#include "model/kcr/seed.h"
#include "unpack/delivery.h"
#include "unpack/model_signature.h"
#include "unpack/sealed_source.h"
#include "unpack/signed_digests.h"

#include <stdatomic.h>

#define OTHER_FOLDER_HINT                                                                      \
    "unpack into a new folder, and then swap the two; or use --sync for a new version of the " \
    "same model, or --force"

/* A tensor that must be decoded is taken in pieces of about this size. */
#define PIECE_SIZE (64 * PFMT_MIB)

typedef struct {
    pfmt_reader *reader;
    const pfmt_contents *contents;
    pfmt_folder_plan plan;
    bool undoes_kcr;
    pfmt_kcr kcr;
    pfmt_ecdsa_key *private_key; /* or NULL */
    pfmt_staging staging;
    pfmt_output output; /* the file that is being written */
    pfmt_input present; /* or else, the file of the folder that is being compared */
    atomic_bool differs;
    bool *is_there; /* for each planned file: the folder has it already */
    size_t missing_count;
    uint8_t *values;   /* a buffer for the largest piece */
    bool is_in_source; /* the folder is the one in which the sealed files lie */
    bool syncs;
    pfmt_sync sync;
    pfmt_record record;
} unpacker;

/* A file that is there is only compared, so a second run needs no room for a second copy. */
static pfmt_status put(unpacker *self, pfmt_extent extent, const uint8_t *bytes, pfmt_error *error)
{
    if (!self->present.kind)
        return pfmt_output_write(&self->output, extent, bytes, error);
    bool same = !self->differs;
    PFMT_TRY(pfmt_input_compare(&same, &self->present, extent, bytes, error));
    if (!same)
        self->differs = true;
    return PFMT_OK;
}

/* A range of the payload that is copied to the output unchanged. */
typedef struct {
    unpacker *unpacker;
    uint64_t from; /* in the payload */
    uint64_t to;   /* in the output */
} copy_range;

static pfmt_status write_bytes(void *context, pfmt_extent extent, const uint8_t *bytes,
                               pfmt_error *error)
{
    const copy_range *copy = context;
    extent.offset = copy->to + (extent.offset - copy->from);
    return put(copy->unpacker, extent, bytes, error);
}

static pfmt_status copy_out(unpacker *self, pfmt_extent stored, uint64_t offset, pfmt_error *error)
{
    copy_range copy = {self, stored.offset, offset};
    return pfmt_payload_walk(pfmt_trusted(self->reader), stored, write_bytes, &copy, error);
}

/* `piece` is the range of the stored tensor that the buffer holds, and `place` is the tensor's. */
static pfmt_status write_original_rows(unpacker *self, const pfmt_map *map, pfmt_extent piece,
                                       pfmt_extent place, pfmt_error *error)
{
    const uint64_t row_size = place.size / map->view.rows;
    uint8_t *original = malloc(row_size);
    pfmt_status status = original ? PFMT_OK : pfmt_fail_memory(error);
    for (uint64_t done = 0; status == PFMT_OK && done < piece.size; done += row_size) {
        const uint64_t row = (piece.offset + done) / row_size;
        const uint64_t origin = pfmt_shuffle_origin(&map->rows, row);
        status = pfmt_map_undo(map, row, self->values + done, original, error);
        if (status == PFMT_OK)
            status = put(self, pfmt_extent_piece(place, row_size, origin), original, error);
    }
    free(original);
    return status;
}

static const json_t *plan_to_undo(const unpacker *self, const pfmt_stored_tensor *stored)
{
    return self->undoes_kcr ? stored->plan : NULL;
}

static bool must_decode(const unpacker *self, const pfmt_stored_tensor *stored)
{
    return stored->quantization.bits || plan_to_undo(self, stored);
}

/* KCR is undone by whole rows. */
static uint64_t piece_size(const unpacker *self, const pfmt_stored_tensor *stored)
{
    const pfmt_tensor *tensor = &stored->info.tensor;
    if (tensor->size <= PIECE_SIZE || !plan_to_undo(self, stored))
        return pfmt_min(tensor->size, PIECE_SIZE);
    return pfmt_round_up(PIECE_SIZE, tensor->size / pfmt_tensor_view(tensor).rows);
}

static pfmt_status read_piece(unpacker *self, const pfmt_stored_tensor *stored, pfmt_extent piece,
                              pfmt_error *error)
{
    pfmt_batch batch = {pfmt_trusted(self->reader), self->undoes_kcr};
    const pfmt_status status = pfmt_batch_add_values(&batch, stored, piece, self->values, error);
    return pfmt_batch_finish(&batch, status, error);
}

static pfmt_status write_tensor(unpacker *self, const pfmt_stored_tensor *stored, uint64_t offset,
                                pfmt_error *error)
{
    const pfmt_tensor *tensor = &stored->info.tensor;
    const pfmt_extent place = {offset, tensor->size};
    if (!must_decode(self, stored))
        return copy_out(self, stored->extent, offset, error);

    pfmt_map map;
    PFMT_TRY(pfmt_error_about(
        error, pfmt_kcr_map(&map, &self->kcr, tensor, plan_to_undo(self, stored), error), "tensor",
        tensor->name));
    if (stored->quantization.bits)
        map = pfmt_map_unscaled(&map);
    const uint64_t size = piece_size(self, stored);
    for (uint64_t index = 0; index * size < tensor->size; index++) {
        const pfmt_extent piece = pfmt_extent_piece((pfmt_extent){0, tensor->size}, size, index);
        PFMT_TRY(read_piece(self, stored, piece, error));
        PFMT_TRY(pfmt_map_is_identity(&map)
                     ? put(self, pfmt_extent_piece(place, size, index), self->values, error)
                     : write_original_rows(self, &map, piece, place, error));
    }
    return PFMT_OK;
}

static pfmt_status write_segment(unpacker *self, const pfmt_segment *segment, pfmt_error *error)
{
    if (segment->header)
        return put(self, segment->place, segment->header, error);
    if (segment->tensor)
        return write_tensor(self, segment->tensor, segment->place.offset, error);
    return copy_out(self, (pfmt_extent){segment->payload_offset, segment->place.size},
                    segment->place.offset, error);
}

static pfmt_status write_file(unpacker *self, const pfmt_planned_file *file, pfmt_error *error)
{
    const mode_t mode = file->executable ? PFMT_MODE_EXECUTABLE : PFMT_MODE_FILE;
    pfmt_status status =
        pfmt_staging_add_file(&self->staging, &self->output, file->path, mode, error);
    for (size_t index = 0; status == PFMT_OK && index < file->segment_count; index++)
        status = write_segment(self, &file->segments[index], error);
    return pfmt_staging_finish_file(&self->staging, &self->output, status, error);
}

static pfmt_status compare_file(unpacker *self, size_t index, const char *path, pfmt_error *error)
{
    const pfmt_planned_file *file = &self->plan.files[index];
    PFMT_TRY(pfmt_input_open(&self->present, path, error));
    self->differs = self->present.size != file->size;
    const bool spares_reading = self->syncs || pfmt_reader_input(self->reader)->kind->is_slow;
    if (!self->differs && spares_reading && pfmt_signed_digests_tell(self->reader, index)) {
        bool same;
        PFMT_TRY(pfmt_signed_digests_compare(&same, self->reader, index, &self->present, error));
        self->differs = !same;
        return PFMT_OK;
    }
    for (size_t at = 0; !self->differs && at < file->segment_count; at++)
        PFMT_TRY(write_segment(self, &file->segments[at], error));
    return PFMT_OK;
}

static pfmt_status allow_replacing(unpacker *self, const pfmt_planned_file *file, const char *path,
                                   pfmt_error *error)
{
    if (self->is_in_source)
        return pfmt_fail_in(
            error, PFMT_ERR_USAGE, path, "`pfmt repair` restores it; or unpack into another folder",
            "this differs from what was sealed, and as an input it is not replaced");
    if (pfmt_input_is_file(pfmt_reader_input(self->reader)))
        PFMT_TRY(
            pfmt_output_check_not_input(path, &pfmt_reader_input(self->reader)->opened, error));
    if (self->syncs)
        return pfmt_sync_replace(&self->sync, file->path, error);
    return self->staging.force ? PFMT_OK
                               : pfmt_fail_in(error, PFMT_ERR_USAGE, path, OTHER_FOLDER_HINT,
                                              "this exists already with other content, and will "
                                              "not be replaced");
}

static pfmt_status look_for_file(unpacker *self, size_t index, pfmt_error *error)
{
    const pfmt_planned_file *file = &self->plan.files[index];
    char *path = NULL;
    if (!pfmt_sync_frees(&self->sync, file->path))
        PFMT_TRY(pfmt_staging_find(&path, &self->staging, file->path, error));
    pfmt_status status = path ? compare_file(self, index, path, error) : PFMT_OK;
    if (status == PFMT_OK && path && self->differs)
        status = allow_replacing(self, file, path, error);
    self->is_there[index] = path && !self->differs;
    pfmt_input_close(&self->present);
    free(path);
    return status;
}

static pfmt_status allocate_values(unpacker *self, pfmt_error *error)
{
    size_t largest = 0;
    for (size_t index = 0; index < self->contents->tensor_count; index++)
        if (must_decode(self, &self->contents->tensors[index]))
            largest = pfmt_max(largest, piece_size(self, &self->contents->tensors[index]));
    self->values = pfmt_allocate_aligned(largest);
    return self->values ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status write_all(unpacker *self, pfmt_error *error)
{
    const pfmt_contents *contents = self->contents;
    PFMT_TRY(allocate_values(self, error));
    self->is_there = pfmt_allocate(self->plan.file_count, sizeof *self->is_there);
    if (!self->is_there)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < self->plan.file_count; index++) {
        PFMT_TRY(look_for_file(self, index, error));
        self->missing_count += !self->is_there[index];
    }
    pfmt_staging_expect(&self->staging, self->missing_count);
    for (size_t index = 0; index < contents->folder_count; index++)
        PFMT_TRY(pfmt_staging_add_folder(&self->staging, contents->folders[index], error));
    for (size_t index = 0; index < self->plan.file_count; index++)
        if (!self->is_there[index])
            PFMT_TRY(write_file(self, &self->plan.files[index], error));
    return PFMT_OK;
}

static pfmt_status check_for_stale_files(unpacker *self, const char *folder, pfmt_error *error)
{
    pfmt_name_set stale;
    pfmt_name_list shown = {0};
    pfmt_status status = pfmt_stale_files_list(&stale, folder, &self->plan, error);
    for (size_t index = 0; index < stale.count; index++)
        if (!pfmt_sync_frees(&self->sync, stale.names[index]))
            pfmt_name_list_add(&shown, pfmt_bytes_of(stale.names[index]));
    if (status == PFMT_OK && self->staging.force)
        pfmt_name_list_report(pfmt_reader_job(self->reader),
                              "left in the folder, though not of this model", &shown);
    else if (status == PFMT_OK && shown.count > 0)
        status = pfmt_fail_in(error, PFMT_ERR_USAGE, folder,
                              self->syncs
                                  ? "move them out of the folder, or leave them there with --force"
                                  : OTHER_FOLDER_HINT,
                              "it holds %zu file%s of another model, which a loader could take: %s",
                              shown.count, pfmt_plural(shown.count), shown.text);
    pfmt_name_set_release(&stale);
    return status;
}

static pfmt_status open_folder(unpacker *self, const char *folder,
                               const pfmt_unpack_options *options, pfmt_error *error)
{
    self->is_in_source = pfmt_is_sealed_source(self->reader, folder);
    self->syncs = options->sync && !self->is_in_source;
    self->sync = (pfmt_sync){folder, self->reader, &self->record, options->force};
    if (!self->is_in_source || options->private_key)
        PFMT_TRY(pfmt_check_outside_seal(self->reader, folder, error));
    PFMT_TRY(pfmt_staging_open(&self->staging, folder, options->force, error));
    if (self->staging.merges) {
        PFMT_TRY(self->syncs ? pfmt_sync_start(&self->sync, &self->plan, error)
                             : pfmt_record_read(&self->record, folder, error));
        PFMT_TRY(check_for_stale_files(self, folder, error));
    }
    return self->syncs ? pfmt_record_require(&self->record, self->staging.hidden, error) : PFMT_OK;
}

static pfmt_status sign(unpacker *self, pfmt_error *error)
{
    char *old = NULL;
    PFMT_TRY(pfmt_model_signature_write(&self->staging, &self->plan, self->is_there,
                                        pfmt_reader_model(self->reader)->name, self->private_key,
                                        pfmt_reader_job(self->reader), error));
    if (pfmt_sync_frees(&self->sync, PFMT_MODEL_SIGNATURE))
        self->sync.dropped_count--;
    else if (self->syncs && !self->staging.renewed)
        PFMT_TRY(pfmt_staging_find(&old, &self->staging, PFMT_MODEL_SIGNATURE, error));
    const bool is_in_the_way = old != NULL;
    free(old);
    return is_in_the_way ? pfmt_sync_replace(&self->sync, PFMT_MODEL_SIGNATURE, error) : PFMT_OK;
}

static pfmt_status unpack(unpacker *self, const char *folder, const pfmt_unpack_options *options,
                          pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    const pfmt_layout *layout = pfmt_reader_layout(reader);
    PFMT_TRY(pfmt_reader_check_trust(reader, error));
    if (options->private_key)
        PFMT_TRY(pfmt_ecdsa_load_private(&self->private_key, options->private_key,
                                         options->private_key_passphrase, error));
    self->undoes_kcr = options->canonical && pfmt_reader_model(reader)->kcr;
    if (self->undoes_kcr)
        PFMT_TRY(
            pfmt_kcr_derive(&self->kcr, pfmt_reader_manifest(reader), options->canonical, error));
    PFMT_TRY(pfmt_folder_plan_make(&self->plan, self->contents, error));
    PFMT_TRY(open_folder(self, folder, options, error));

    /* Unpacking an intact payload needs no parity, but the user should learn of damaged parity.
     * That is not worth a download. */
    const bool is_remote = pfmt_reader_input(reader)->kind->is_slow;
    pfmt_job_begin_stage(pfmt_reader_job(reader), "unpacking",
                         is_remote ? layout->data.size : layout->back.offset - layout->front.size);
    if (!is_remote)
        PFMT_TRY(pfmt_payload_check_redundancy(pfmt_trusted(reader), error));
    PFMT_TRY(pfmt_payload_report_losses(pfmt_trusted(reader), write_all(self, error), error));
    if (self->private_key)
        PFMT_TRY(sign(self, error));
    const pfmt_delivery delivery = {reader,
                                    &self->plan,
                                    self->is_there,
                                    self->private_key != NULL,
                                    &self->staging,
                                    &self->record,
                                    self->syncs ? &self->sync : NULL};
    return self->is_in_source ? pfmt_staging_commit(&self->staging, error)
                              : pfmt_deliver(&delivery, error);
}

pfmt_status pfmt_unpack(pfmt_reader *reader, const char *folder, const pfmt_unpack_options *options,
                        pfmt_error *error)
{
    pfmt_unpack_options chosen;
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    unpacker self = {reader, pfmt_reader_contents(reader)};
    const pfmt_status status = unpack(&self, folder, &chosen, error);
    if (status != PFMT_OK)
        pfmt_staging_unhide_error(&self.staging, error);
    if (status == PFMT_OK && chosen.written_count)
        *chosen.written_count = self.missing_count;
    if (status == PFMT_OK && chosen.removed_count)
        *chosen.removed_count = self.sync.dropped_count;
    pfmt_sync_release(&self.sync);
    pfmt_record_release(&self.record);
    free(self.is_there);
    free(self.values);
    pfmt_ecdsa_free(self.private_key);
    pfmt_staging_close(&self.staging);
    pfmt_folder_plan_release(&self.plan);
    pfmt_kcr_release(&self.kcr);
    return pfmt_error_locate(error, status, pfmt_reader_path(reader));
}
