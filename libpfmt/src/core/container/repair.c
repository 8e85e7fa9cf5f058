/* Verifies a whole file, and repairs it by rewriting the bytes that were published. */
#include "core/container/reader_state.h"

#include "core/base/memory.h"
#include "core/container/frame.h"
#include "core/container/in_place.h"
#include "core/container/parity.h"
#include "core/container/scan.h"
#include "core/container/successor.h"

static pfmt_extent redundancy_of(const pfmt_layout *layout)
{
    return (pfmt_extent){layout->data_chunks, layout->chunk_count - layout->data_chunks};
}

static pfmt_status check_gap(pfmt_reader *reader, pfmt_error *error)
{
    bool intact;
    PFMT_TRY(
        pfmt_frame_compare_gap(&intact, &reader->copies->stored, &reader->manifest.layout, error));
    if (!intact)
        reader->has_damaged_metadata = true;
    return PFMT_OK;
}

pfmt_status pfmt_payload_check_redundancy(pfmt_access access, pfmt_error *error)
{
    const pfmt_chunk_walk walk = {redundancy_of(&access.reader->manifest.layout)};
    PFMT_TRY(check_gap(access.reader, error));
    return pfmt_chunks_check(access, &walk, error);
}

/* Returns a walk over all chunks. */
static pfmt_chunk_walk begin_pass(pfmt_access access, const char *stage)
{
    const pfmt_layout *layout = &access.reader->manifest.layout;
    pfmt_job_begin_stage(access.job, stage, layout->back.offset - layout->checks[0].offset);
    pfmt_payload_forget(access.reader);
    return (pfmt_chunk_walk){{0, layout->chunk_count}};
}

static pfmt_status verify(pfmt_access access, pfmt_error *error)
{
    pfmt_reader *reader = access.reader;
    PFMT_TRY(pfmt_access_check(access, error));
    const pfmt_chunk_walk walk = begin_pass(access, "verifying");
    PFMT_TRY(check_gap(reader, error));
    PFMT_TRY(pfmt_chunks_walk(access, &walk, error));
    /* The ends and the size were checked when the file was opened. */
    return pfmt_input_check_unchanged(&reader->input, &reader->input.opened, error);
}

pfmt_status pfmt_payload_verify(pfmt_access access, pfmt_error *error)
{
    return pfmt_error_locate(error, verify(access, error), access.reader->input.path);
}

pfmt_status pfmt_reader_verify(pfmt_reader *reader, pfmt_error *error)
{
    return pfmt_payload_verify(pfmt_trusted(reader), error);
}

typedef struct {
    pfmt_reader *reader;
    const pfmt_output *output;
} rewriter;

/* An intact chunk of row checksums is written to both copies. */
static pfmt_status write_chunk(void *context, uint64_t chunk, pfmt_bytes bytes, void *scratch,
                               pfmt_error *error)
{
    (void)scratch;
    const rewriter *self = context;
    const pfmt_layout *layout = &self->reader->manifest.layout;
    chunk = pfmt_layout_digest_of(layout, chunk);
    if (chunk >= layout->data_chunks + layout->parity_chunks)
        PFMT_TRY(pfmt_output_write(self->output,
                                   pfmt_layout_chunk(layout, chunk + layout->check_chunks),
                                   bytes.data, error));
    PFMT_TRY(pfmt_output_write(self->output, pfmt_layout_chunk(layout, chunk), bytes.data, error));
    return pfmt_job_advance(&self->reader->job, bytes.size, error);
}

/*
 * Corrected rows that do not fit in memory wait in the output, each in its final place, so a repair
 * needs no scratch file. A row may be corrected wrongly, so all decoding ends before the first
 * verified chunk is written.
 */
static pfmt_status decode_into(pfmt_reader *reader, const pfmt_output *output, pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    pfmt_patch_release(&reader->mender.patch);
    pfmt_job_begin_stage(&reader->job, "decoding", layout->data.size);
    reader->mender.spill = output;
    const pfmt_status status =
        pfmt_chunks_walk(pfmt_trusted(reader),
                         &(pfmt_chunk_walk){{0, layout->data_chunks}, .is_mending = true}, error);
    reader->mender.spill = NULL;
    reader->mender.patch.may_spill = false;
    return status;
}

static bool must_encode(const pfmt_reader *reader)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    const _Atomic uint8_t *states = reader->chunk_states;
    for (uint64_t chunk = layout->data_chunks; chunk < layout->digest_count; chunk++) {
        const bool has_second_copy = chunk >= layout->data_chunks + layout->parity_chunks;
        if (states[chunk] != PFMT_CHUNK_FINE &&
            (!has_second_copy || states[chunk + layout->check_chunks] != PFMT_CHUNK_FINE))
            return true;
    }
    return false;
}

static pfmt_status require_signed(void *context, uint64_t chunk, const pfmt_digest *digest,
                                  const uint8_t *bytes, void *scratch, pfmt_error *error)
{
    (void)bytes, (void)scratch;
    if (!pfmt_reader_is_signed(context, chunk, digest))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the signed parity is not that of the payload");
    return PFMT_OK;
}

pfmt_status pfmt_reader_check_written_parity(pfmt_reader *reader, const pfmt_output *output,
                                             const pfmt_layout *layout, pfmt_error *error)
{
    const pfmt_input written = pfmt_output_as_input(output, layout->back.offset);
    const pfmt_scan scan = {layout, &written, redundancy_of(layout), .visit = require_signed,
                            reader};
    return pfmt_scan_run(&scan, &reader->job, error);
}

static pfmt_status rewrite(pfmt_reader *reader, const pfmt_output *output, pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    PFMT_TRY(check_gap(reader, error));
    if (layout->interleaver.is_spread)
        PFMT_TRY(decode_into(reader, output, error));
    pfmt_chunk_walk walk = begin_pass(pfmt_trusted(reader), "repairing");
    walk.is_mending = true;
    walk.visit = write_chunk;
    walk.context = &(rewriter){reader, output};
    PFMT_TRY(pfmt_chunks_walk(pfmt_trusted(reader), &walk, error));
    if (must_encode(reader)) {
        PFMT_TRY(pfmt_parity_write(output, layout, &reader->job, error));
        PFMT_TRY(pfmt_reader_check_written_parity(reader, output, layout, error));
    }
    return pfmt_frame_write(output, layout, &reader->envelope, &reader->job, error);
}

static pfmt_status repair_to(pfmt_reader *reader, const char *path, bool force, pfmt_error *error)
{
    for (size_t index = 1; index < reader->copy_count; index++)
        if (pfmt_input_is_file(&reader->copies[index].file))
            PFMT_TRY(pfmt_output_check_not_input(path, &reader->copies[index].file.opened, error));
    pfmt_output output;
    const pfmt_successor successor = pfmt_successor_of(reader);
    pfmt_status status = pfmt_output_create(&output, path, pfmt_mode_of_copy(&reader->input),
                                            pfmt_same_model(&successor, force), error);
    if (status == PFMT_OK)
        status = rewrite(reader, &output, error);
    pfmt_patch_release(&reader->mender.patch);
    if (status == PFMT_OK)
        status = pfmt_reader_carry_attestations(reader, path, error);
    return pfmt_output_finish(&output, status, error);
}

/* The output needs no check of its kind: pfmt_in_place_commit replaces only the open file. */
static pfmt_status repair_in_place(pfmt_reader *reader, const char *path, bool force,
                                   pfmt_error *error)
{
    pfmt_output output;
    pfmt_status status = pfmt_output_create(&output, path, PFMT_MODE_PRIVATE,
                                            (pfmt_output_kind){.force = true}, error);
    if (status == PFMT_OK)
        status = rewrite(reader, &output, error);
    pfmt_patch_release(&reader->mender.patch);
    if (status == PFMT_OK && !force)
        status = pfmt_in_place_check_nothing_added(reader, error);
    if (status == PFMT_OK)
        status = pfmt_in_place_commit(reader, &output, error);
    pfmt_output_close(&output);
    return status;
}

static pfmt_status repair(pfmt_reader *reader, const char *destination, bool force,
                          pfmt_error *error)
{
    PFMT_TRY(pfmt_reader_check_trust(reader, error));
    const bool is_file = pfmt_input_is_file(&reader->input);
    if (destination && !(is_file && pfmt_is_same_file(destination, &reader->input.opened)))
        return repair_to(reader, destination, force, error);
    if (!is_file)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "name a destination",
                              "only a file can be repaired in place");

    if (!pfmt_reader_damage(reader).found) {
        const pfmt_chunk_walk walk = begin_pass(pfmt_trusted(reader), "verifying");
        PFMT_TRY(check_gap(reader, error));
        PFMT_TRY(pfmt_chunks_check(pfmt_trusted(reader), &walk, error));
    }
    if (!pfmt_reader_damage(reader).found)
        return PFMT_OK;

    /* Replace the target of a symbolic link, not the link itself. */
    char *path = realpath(destination ? destination : reader->input.path, NULL);
    const pfmt_status status = path ? repair_in_place(reader, path, force, error)
                                    : pfmt_fail_errno(error, "find", reader->input.path);
    free(path);
    return status;
}

pfmt_status pfmt_reader_repair(pfmt_reader *reader, const char *destination,
                               const pfmt_repair_options *options, pfmt_error *error)
{
    pfmt_repair_options chosen;
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    PFMT_TRY(pfmt_mender_begin(pfmt_trusted(reader), error));
    const pfmt_status status = (reader->manifest.model.sealed ? pfmt_seal_repair : repair)(
        reader, destination, chosen.force, error);
    pfmt_mender_end(reader);
    return pfmt_error_locate(error, status, reader->input.path);
}
