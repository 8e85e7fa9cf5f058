/* Verifies a whole file, and repairs it by rewriting the bytes that were published. */
#include "core/container/reader.h"

#include "core/base/memory.h"
#include "core/container/frame.h"
#include "core/container/rows.h"

#include <stdatomic.h>
#include <unistd.h>

/* A scan compares a file's chunks with their signed digests, without repairing them. */
typedef struct {
    pfmt_reader *reader;
    const pfmt_input *input;
    uint64_t first_chunk;
    uint8_t *states;         /* receives each chunk's state; if NULL, a mismatch ends the scan */
    const pfmt_output *copy; /* if not NULL, receives the chunks that match */
    atomic_bool mismatch;
} chunk_scan;

/* An intact chunk of row checksums is written to both copies. */
static pfmt_status copy_chunk(const chunk_scan *scan, uint64_t chunk, const uint8_t *bytes,
                              pfmt_error *error)
{
    const pfmt_layout *layout = &scan->reader->manifest.layout;
    chunk = pfmt_layout_digest_of(layout, chunk);
    if (chunk >= layout->data_chunks + layout->parity_chunks)
        PFMT_TRY(pfmt_output_write(
            scan->copy, pfmt_layout_chunk(layout, chunk + layout->check_chunks), bytes, error));
    return pfmt_output_write(scan->copy, pfmt_layout_chunk(layout, chunk), bytes, error);
}

static pfmt_status scan_chunk(void *context, size_t index, void *scratch, pfmt_error *error)
{
    chunk_scan *scan = context;
    pfmt_reader *reader = scan->reader;
    const pfmt_layout *layout = &reader->manifest.layout;
    const uint64_t chunk = scan->first_chunk + index;
    const pfmt_extent place = pfmt_layout_chunk(layout, chunk);
    if (scan->mismatch && !scan->states)
        return PFMT_OK;

    bool matches = pfmt_extent_end(place) <= scan->input->size;
    if (matches) {
        pfmt_digest digest;
        PFMT_TRY(pfmt_input_read(scan->input, place, scratch, error));
        PFMT_TRY(pfmt_sha256_bytes(&digest, (pfmt_bytes){scratch, place.size}, error));
        matches = pfmt_digest_equal(
            &digest, &reader->envelope.digests[pfmt_layout_digest_of(layout, chunk)]);
    }
    if (scan->states)
        scan->states[chunk] = matches ? PFMT_CHUNK_FINE : PFMT_CHUNK_DAMAGED;
    if (!matches)
        scan->mismatch = true;
    else if (scan->copy)
        PFMT_TRY(copy_chunk(scan, chunk, scratch, error));
    return pfmt_job_advance(&reader->job, place.size, error);
}

static pfmt_status run_scan(chunk_scan *scan, pfmt_error *error)
{
    const pfmt_layout *layout = &scan->reader->manifest.layout;
    return pfmt_job_run(&scan->reader->job, scan_chunk, scan,
                        layout->chunk_count - scan->first_chunk, layout->chunk_size, error);
}

static pfmt_status check_redundancy(pfmt_reader *reader, const pfmt_output *copy, pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    chunk_scan scan = {reader, &reader->input, layout->data_chunks, reader->chunk_states, copy};
    PFMT_TRY(run_scan(&scan, error));
    reader->damage.found |= scan.mismatch;
    reader->damage.redundancy_chunks = 0;
    for (uint64_t chunk = layout->data_chunks; chunk < layout->chunk_count; chunk++)
        reader->damage.redundancy_chunks += reader->chunk_states[chunk] != PFMT_CHUNK_FINE;
    return PFMT_OK;
}

pfmt_status pfmt_reader_check_redundancy(pfmt_reader *reader, pfmt_error *error)
{
    return check_redundancy(reader, NULL, error);
}

static void begin_pass(pfmt_reader *reader, const char *stage)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    pfmt_job_begin_stage(&reader->job, stage, layout->back.offset - layout->front.size);
    reader->cached = (pfmt_extent){0, 0};
}

static pfmt_status verify(pfmt_reader *reader, pfmt_error *error)
{
    PFMT_TRY(pfmt_reader_check_trust(reader, error));
    begin_pass(reader, "verifying");
    PFMT_TRY(check_redundancy(reader, NULL, error));
    PFMT_TRY(pfmt_payload_walk(reader, (pfmt_extent){0, reader->manifest.layout.data.size}, NULL,
                               NULL, error));
    /* The ends and the size were checked when the file was opened. */
    return pfmt_input_check_unchanged(&reader->input, &reader->input.opened, error);
}

pfmt_status pfmt_reader_verify(pfmt_reader *reader, pfmt_error *error)
{
    return pfmt_error_locate(error, verify(reader, error), reader->input.path);
}

typedef struct {
    pfmt_reader *reader;
    pfmt_row_writer rows;
} rewriter;

static pfmt_status write_chunk(void *context, pfmt_extent extent, const uint8_t *bytes,
                               pfmt_error *error)
{
    return pfmt_rows_write(context, extent, bytes, error);
}

static pfmt_status write_group(void *context, pfmt_extent extent, pfmt_error *error)
{
    rewriter *self = context;
    return pfmt_payload_walk(self->reader, extent, write_chunk, &self->rows, error);
}

static bool must_encode(const pfmt_reader *reader)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    const uint8_t *states = reader->chunk_states;
    for (uint64_t chunk = layout->data_chunks; chunk < layout->digest_count; chunk++) {
        const bool has_second_copy = chunk >= layout->data_chunks + layout->parity_chunks;
        if (states[chunk] != PFMT_CHUNK_FINE &&
            (!has_second_copy || states[chunk + layout->check_chunks] != PFMT_CHUNK_FINE))
            return true;
    }
    return false;
}

static pfmt_status rewrite(pfmt_reader *reader, const pfmt_output *output, pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    begin_pass(reader, "repairing");
    PFMT_TRY(check_redundancy(reader, output, error));
    const bool encode = must_encode(reader);
    rewriter self = {reader, {output, layout, NULL}};
    const pfmt_status status =
        pfmt_rows_write_all(&self.rows, encode, write_group, &self, &reader->job, error);
    PFMT_TRY(pfmt_payload_report_losses(reader, status, error));
    PFMT_TRY(pfmt_frame_write(output, layout, &reader->envelope, &reader->job, error));
    if (!encode)
        return PFMT_OK;

    const pfmt_input written = pfmt_output_as_input(output, layout->size);
    chunk_scan scan = {reader, &written, layout->data_chunks};
    PFMT_TRY(run_scan(&scan, error));
    if (scan.mismatch)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the signed parity is not that of the payload");
    return PFMT_OK;
}

static pfmt_status keep_ownership(const pfmt_output *output, const struct stat *old,
                                  pfmt_error *error)
{
    /* Only root can change a file's owner. Other users can only choose one of their own groups. */
    mode_t mode = old->st_mode & ACCESSPERMS;
    if (fchown(output->descriptor, old->st_uid, old->st_gid) != 0 &&
        fchown(output->descriptor, (uid_t)-1, old->st_gid) != 0)
        mode &= ~(mode_t)S_IRWXG | (mode & S_IRWXO) << 3;
    if (fchmod(output->descriptor, mode) != 0)
        return pfmt_fail_errno(error, "set the permissions", output->path);
    return PFMT_OK;
}

static pfmt_status repair_to(pfmt_reader *reader, const char *path, bool in_place,
                             pfmt_error *error)
{
    pfmt_output output;
    pfmt_status status =
        pfmt_output_create(&output, path, in_place ? PFMT_MODE_PRIVATE : PFMT_MODE_FILE, error);
    if (status == PFMT_OK)
        status = rewrite(reader, &output, error);
    if (status == PFMT_OK && in_place)
        status = keep_ownership(&output, &reader->input.opened, error);
    if (status == PFMT_OK && in_place && !pfmt_is_same_file(path, &reader->input.opened))
        status = pfmt_fail(error, PFMT_ERR_IO, "another file has taken its place meanwhile");
    if (status == PFMT_OK)
        status = pfmt_output_commit(&output, PFMT_REPLACE, error);
    pfmt_output_close(&output);
    return status;
}

static pfmt_status repair(pfmt_reader *reader, const char *destination, pfmt_error *error)
{
    PFMT_TRY(pfmt_reader_check_trust(reader, error));
    const bool is_file = pfmt_input_is_file(&reader->input);
    if (destination && !(is_file && pfmt_is_same_file(destination, &reader->input.opened)))
        return repair_to(reader, destination, false, error);
    if (!is_file)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "name a destination",
                              "only a file can be repaired in place");

    chunk_scan scan = {reader, &reader->input, .mismatch = reader->damage.found};
    begin_pass(reader, "verifying");
    PFMT_TRY(run_scan(&scan, error));
    if (!scan.mismatch)
        return PFMT_OK;

    /* Replace the target of a symbolic link, not the link itself. */
    char *path = realpath(destination ? destination : reader->input.path, NULL);
    const pfmt_status status = path ? repair_to(reader, path, true, error)
                                    : pfmt_fail_errno(error, "find", reader->input.path);
    free(path);
    return status;
}

pfmt_status pfmt_reader_repair(pfmt_reader *reader, const char *destination, pfmt_error *error)
{
    return pfmt_error_locate(error, repair(reader, destination, error), reader->input.path);
}
