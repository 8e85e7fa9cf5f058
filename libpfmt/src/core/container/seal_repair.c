/*
 * Repairs sealed files where they lie. Only bytes that have matched their digests are written, each
 * to its signed place, so a repair that is killed has only made the damage smaller.
 */
#include "core/container/reader_state.h"

#include "core/container/frame.h"
#include "core/container/in_place.h"
#include "core/container/parity.h"
#include "core/container/sealed.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

typedef struct {
    pfmt_access access;
    const pfmt_shelf *shelf;
    size_t file;
    pfmt_output output;
    bool is_in_place; /* so that the intact chunks need no writing */
} mender;

static pfmt_status write_chunk(void *context, uint64_t chunk, pfmt_bytes bytes, void *scratch,
                               pfmt_error *error)
{
    (void)scratch;
    const mender *self = context;
    const pfmt_reader *reader = self->access.reader;
    const pfmt_extent file = reader->manifest.contents.items[self->file].extent;
    pfmt_extent place =
        pfmt_extent_overlap(file, pfmt_layout_content(&reader->manifest.layout, chunk));
    place.offset -= file.offset;
    if (!self->is_in_place || reader->chunk_states[chunk] != PFMT_CHUNK_FINE)
        PFMT_TRY(pfmt_output_write(&self->output, place, bytes.data, error));
    return pfmt_job_advance(self->access.job, bytes.size, error);
}

static pfmt_status write_file(mender *self, pfmt_error *error)
{
    const pfmt_reader *reader = self->access.reader;
    const pfmt_chunk_walk walk = {pfmt_seal_chunks_of(reader, self->file), write_chunk, self,
                                  .is_mending = true};
    PFMT_TRY(pfmt_chunks_walk(self->access, &walk, error));
    return pfmt_output_truncate(&self->output,
                                reader->manifest.contents.files[self->file].info.size, error);
}

/* Bytes that have moved within a file would be overwritten before they are read. */
static bool has_moved_bytes(const pfmt_reader *reader, size_t file)
{
    const pfmt_copy *own = reader->copies;
    pfmt_extent place = reader->manifest.contents.items[file].extent;
    place.offset += reader->manifest.layout.data.offset;
    for (size_t index = 0; index < own->shift_count; index++) {
        const uint64_t end =
            index + 1 < own->shift_count ? own->shifts[index + 1].start : UINT64_MAX;
        if (own->shifts[index].distance != 0 && own->shifts[index].start < pfmt_extent_end(place) &&
            end > place.offset)
            return true;
    }
    return false;
}

/* A link could lead anywhere, and a file's other names may belong to another version of the model.
 */
static bool can_mend_in_place(const mender *self, const char *path, struct stat *state)
{
    const pfmt_reader *reader = self->access.reader;
    const pfmt_input *found = &pfmt_sealed_of(&reader->copies->file)->files[self->file];
    return found->kind && lstat(path, state) == 0 && S_ISREG(state->st_mode) &&
           state->st_nlink == 1 && state->st_ino == found->opened.st_ino &&
           pfmt_seal_chunks_of(reader, self->file).size > 1 && !has_moved_bytes(reader, self->file);
}

static pfmt_status mend_in_place(mender *self, char *path, mode_t mode, pfmt_error *error)
{
    self->output = (pfmt_output){path, .descriptor = pfmt_open_for_mending(path, mode)};
    if (self->output.descriptor < 0)
        return pfmt_fail_errno(error, "write", path);
    pfmt_status status = write_file(self, error);
    if (fsync(self->output.descriptor) != 0 && status == PFMT_OK)
        status = pfmt_fail_errno(error, "write", path);
    close(self->output.descriptor);
    return status;
}

/* Makes the folders above a file, unless a link would put them outside the sealed folder. */
static pfmt_status make_parents(const pfmt_shelf *shelf, char *path, const char *name,
                                pfmt_error *error)
{
    struct stat state;
    for (char *slash = path + strlen(path) - strlen(name); (slash = strchr(slash, '/')); slash++) {
        *slash = '\0';
        const bool is_link = lstat(path, &state) == 0 && S_ISLNK(state.st_mode);
        *slash = '/';
        if (is_link)
            return pfmt_fail_in(error, PFMT_ERR_USAGE, shelf->folder,
                                "put a real folder in its place, or unpack the model elsewhere",
                                "\"%.200s\" lies behind a symbolic link, so it is not written",
                                name);
    }
    return pfmt_path_make_parents(path, error);
}

static pfmt_status mend_at(mender *self, char *path, const char *name, pfmt_error *error)
{
    const pfmt_file_info *info = &self->access.reader->manifest.contents.files[self->file].info;
    struct stat state;
    PFMT_TRY(make_parents(self->shelf, path, name, error));
    self->is_in_place = can_mend_in_place(self, path, &state);
    if (self->is_in_place)
        return mend_in_place(self, path, state.st_mode & ALLPERMS, error);
    pfmt_status status = pfmt_output_create(
        &self->output, path, info->executable ? PFMT_MODE_EXECUTABLE : PFMT_MODE_FILE,
        (pfmt_output_kind){.force = true}, error);
    if (status == PFMT_OK)
        status = write_file(self, error);
    return pfmt_output_finish(&self->output, status, error);
}

static pfmt_status mend_files(mender *self, pfmt_error *error)
{
    const pfmt_reader *reader = self->access.reader;
    const pfmt_contents *contents = &reader->manifest.contents;
    pfmt_job_begin_stage(self->access.job, "repairing", reader->manifest.layout.data.size);
    for (self->file = 0; self->file < contents->file_count; self->file++) {
        if (!pfmt_reader_file_fault(reader, self->file))
            continue;
        const char *name = pfmt_sealed_name(self->shelf, contents, self->file);
        char *path = pfmt_path_join(self->shelf->folder, name);
        const pfmt_status status =
            path ? mend_at(self, path, name, error) : pfmt_fail_memory(error);
        free(path);
        PFMT_TRY(status);
    }
    return PFMT_OK;
}

static pfmt_status write_seal(pfmt_reader *reader, const pfmt_output *output, pfmt_error *error)
{
    const pfmt_layout stored = pfmt_layout_without_data(&reader->manifest.layout);
    pfmt_input origin = pfmt_input_window(&reader->input, (pfmt_extent){0}, reader->input.path),
               files;
    PFMT_TRY(pfmt_sealed_open(&files, &origin, false, &reader->manifest, error));
    pfmt_status status =
        pfmt_parity_write_from(output, &stored, &files, stored.data.offset, &reader->job, error);
    pfmt_input_close(&files);
    if (status == PFMT_OK)
        status = pfmt_reader_check_written_parity(reader, output, &stored, error);
    return status == PFMT_OK
               ? pfmt_frame_write(output, &stored, &reader->envelope, &reader->job, error)
               : status;
}

static pfmt_status mend_seal(pfmt_reader *reader, const pfmt_shelf *shelf, pfmt_error *error)
{
    const pfmt_damage damage = pfmt_reader_damage(reader);
    if (!damage.metadata && !damage.redundancy_chunks && !damage.missing_bytes &&
        !damage.extra_bytes && !damage.unreadable_bytes)
        return PFMT_OK;
    pfmt_output output;
    pfmt_status status = pfmt_output_create(&output, shelf->seal_path, PFMT_MODE_FILE,
                                            (pfmt_output_kind){.force = true}, error);
    if (status == PFMT_OK)
        status = write_seal(reader, &output, error);
    return pfmt_output_finish(&output, status, error);
}

static pfmt_status check_resemblance(const pfmt_reader *reader, pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    uint64_t intact = 0;
    for (uint64_t chunk = 0; chunk + 1 < layout->data_chunks; chunk++)
        intact += reader->chunk_states[chunk] == PFMT_CHUNK_FINE
                      ? pfmt_layout_stored(layout, chunk).size
                      : 0;
    if (!reader->has_lent_metadata || 2 * intact >= reader->manifest.model.payload_size)
        return PFMT_OK;
    return pfmt_fail_hint(
        error, PFMT_ERR_USAGE, "check the folder, or overwrite its files with --force",
        "it has no seal of its own, and is less than half the model of the copies");
}

pfmt_status pfmt_seal_repair(pfmt_reader *reader, const char *destination, bool force,
                             pfmt_error *error)
{
    /* An added file is reported last, since the others can be mended all the same. */
    mender self = {pfmt_untrusted(reader), pfmt_shelf_of(&reader->input)};
    const pfmt_layout *layout = &reader->manifest.layout;
    PFMT_TRY(pfmt_error_pass_on(error, reader->refusal.status, &reader->refusal));
    if (destination || !self.shelf->folder)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "`pfmt unpack` writes the repaired files elsewhere",
                              "sealed files are repaired only where they lie, on a disk");
    const pfmt_chunk_walk all = {{0, layout->chunk_count}, .is_mending = true};
    pfmt_job_begin_stage(self.access.job, "verifying",
                         layout->back.offset - layout->checks[0].offset);
    pfmt_payload_forget(reader);
    PFMT_TRY(pfmt_chunks_check(self.access, &all, error));
    if (!force)
        PFMT_TRY(check_resemblance(reader, error));
    /* Nothing is written unless all can be repaired. But to know that, a download would come twice.
     */
    if (reader->damaged_chunks > 0 && !reader->copies[reader->copy_count - 1].file.kind->is_slow)
        PFMT_TRY(pfmt_chunks_mend(self.access, &all, error));
    PFMT_TRY(mend_files(&self, error));
    PFMT_TRY(mend_seal(reader, self.shelf, error));
    return pfmt_error_pass_on(error, reader->strays.status, &reader->strays);
}
