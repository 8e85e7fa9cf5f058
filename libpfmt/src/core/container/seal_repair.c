/*
 * Repairs sealed files where they lie. Only bytes that have matched their digests are written, each
 * to its signed place, so a repair that is killed has only made the damage smaller.
 */
#include "core/container/reader_state.h"

#include "core/base/memory.h"
#include "core/container/frame.h"
#include "core/container/in_place.h"
#include "core/container/parity.h"
#include "core/container/sealed.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

#define MAX_OPEN_FILES 64

typedef struct {
    pfmt_extent place; /* in the payload */
    pfmt_output output;
} target;

/* Every stripe has rows in every large file, so several files are written in one pass. */
typedef struct {
    pfmt_access access;
    const pfmt_shelf *shelf;
    target targets[MAX_OPEN_FILES];
    size_t target_count;
} mender;

static const target *target_of(const mender *self, uint64_t chunk)
{
    const uint64_t start = pfmt_layout_content(&self->access.reader->manifest.layout, chunk).offset;
    const size_t index =
        pfmt_extent_search(self->targets, self->target_count, sizeof *self->targets, start);
    return index < self->target_count && self->targets[index].place.offset <= start
               ? &self->targets[index]
               : NULL;
}

static bool has_target(void *context, uint64_t chunk)
{
    return target_of(context, chunk) != NULL;
}

static pfmt_status write_chunk(void *context, uint64_t chunk, pfmt_bytes bytes, void *scratch,
                               pfmt_error *error)
{
    (void)scratch;
    const mender *self = context;
    const target *file = target_of(self, chunk);
    pfmt_extent place = pfmt_extent_overlap(
        file->place, pfmt_layout_content(&self->access.reader->manifest.layout, chunk));
    place.offset -= file->place.offset;
    PFMT_TRY(pfmt_output_write(&file->output, place, bytes.data, error));
    return pfmt_job_advance(self->access.job, bytes.size, error);
}

/* Counts the bytes of a file that were found elsewhere; with `is_foreign`, in another file. */
static uint64_t measure_moved(const pfmt_reader *reader, size_t file, bool is_foreign)
{
    const pfmt_copy *own = reader->copies;
    pfmt_extent place = reader->manifest.contents.items[file].extent;
    uint64_t size = 0;
    place.offset += reader->manifest.layout.data.offset;
    for (size_t index = 0; index < own->shift_count; index++) {
        const pfmt_shift *shift = &own->shifts[index];
        const uint64_t end = index + 1 < own->shift_count ? shift[1].start : INT64_MAX;
        const pfmt_extent part =
            pfmt_extent_overlap(place, (pfmt_extent){shift->start, end - shift->start});
        const int64_t found = (int64_t)part.offset + shift->distance;
        const pfmt_extent within = {(uint64_t)(found < 0 ? 0 : found), part.size};
        if (shift->distance != 0)
            size += part.size - (is_foreign ? pfmt_extent_overlap(place, within).size : 0);
    }
    return size;
}

/* A repair that was killed after the first of two swapped files would have lost the second. */
static pfmt_status refuse_swaps(const mender *self, pfmt_error *error)
{
    const pfmt_reader *reader = self->access.reader;
    const pfmt_manifest *manifest = &reader->manifest;
    for (size_t file = 0; reader->copy_count == 1 && file < manifest->contents.file_count; file++)
        if (pfmt_reader_file_fault(reader, file) &&
            measure_moved(reader, file, true) > manifest->layout.parity.size)
            return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                                  "give the files their own names back, or write them elsewhere "
                                  "with `pfmt unpack`",
                                  "the bytes of \"%.200s\" are in another of its files",
                                  pfmt_sealed_name(self->shelf, &manifest->contents, file));
    return PFMT_OK;
}

/*
 * A link could lead anywhere, and a file's other names may belong to another version of the model.
 * Bytes that have moved within a file would be overwritten before they are read.
 */
static bool can_mend_in_place(const pfmt_reader *reader, size_t file, const struct stat *state)
{
    const pfmt_input *found = &pfmt_sealed_of(&reader->copies->file)->files[file];
    return found->kind && S_ISREG(state->st_mode) && state->st_nlink == 1 &&
           state->st_ino == found->opened.st_ino && pfmt_seal_chunks_of(reader, file).size > 1 &&
           measure_moved(reader, file, false) == 0;
}

/* Fails if a link would put the file outside the sealed folder, or if something is in its way. */
static pfmt_status check_way(const pfmt_shelf *shelf, char *path, const char *name,
                             pfmt_error *error)
{
    struct stat state;
    for (char *slash = path + strlen(path) - strlen(name); (slash = strchr(slash, '/')); slash++) {
        *slash = '\0';
        const bool is_in_the_way = lstat(path, &state) == 0 && !S_ISDIR(state.st_mode);
        *slash = '/';
        if (is_in_the_way)
            return pfmt_fail_in(error, PFMT_ERR_USAGE, shelf->folder,
                                "put a real folder in its place, or unpack the model elsewhere",
                                "\"%.200s\" lies behind a %s, so it is not written", name,
                                S_ISLNK(state.st_mode) ? "symbolic link" : "file");
    }
    if (stat(path, &state) == 0 && !S_ISREG(state.st_mode))
        return pfmt_fail_in(error, PFMT_ERR_USAGE, shelf->folder, "move it away, and repair again",
                            "\"%.200s\" is not a regular file, so it is not replaced", name);
    return PFMT_OK;
}

/* Writes only the damaged chunks. */
static pfmt_status mend_targets(mender *self, pfmt_error *error)
{
    const pfmt_chunk_walk walk = {{0, self->access.reader->manifest.layout.data_chunks},
                                  write_chunk,
                                  self,
                                  .is_mending = true,
                                  has_target};
    PFMT_TRY(pfmt_chunks_mend(self->access, &walk, error));
    for (const target *file = self->targets; file < PFMT_END_OF(self->targets, self->target_count);
         file++) {
        PFMT_TRY(pfmt_output_truncate(&file->output, file->place.size, error));
        if (fsync(file->output.descriptor) != 0)
            return pfmt_fail_errno(error, "write", file->output.path);
    }
    return PFMT_OK;
}

static void close_targets(mender *self)
{
    while (self->target_count > 0)
        pfmt_output_close(&self->targets[--self->target_count].output);
}

static char *path_of(const mender *self, size_t file)
{
    const pfmt_contents *contents = &self->access.reader->manifest.contents;
    return pfmt_path_join(self->shelf->folder, pfmt_sealed_name(self->shelf, contents, file));
}

/* Opens a file as a target, or else says that it must be written anew. */
static pfmt_status add_target(bool *is_to_replace, mender *self, size_t file, pfmt_error *error)
{
    const pfmt_reader *reader = self->access.reader;
    const pfmt_contents *contents = &reader->manifest.contents;
    char *path = path_of(self, file);
    struct stat state;
    if (!path)
        return pfmt_fail_memory(error);
    const pfmt_status status =
        check_way(self->shelf, path, pfmt_sealed_name(self->shelf, contents, file), error);
    *is_to_replace = lstat(path, &state) != 0 || !can_mend_in_place(reader, file, &state);
    if (status != PFMT_OK || *is_to_replace) {
        free(path);
        return status;
    }
    const int descriptor = pfmt_open_for_mending(path, state.st_mode & ALLPERMS);
    self->targets[self->target_count++] =
        (target){contents->items[file].extent, {path, .descriptor = descriptor}};
    return descriptor < 0 ? pfmt_fail_errno(error, "write", path) : PFMT_OK;
}

static pfmt_status mend_in_place(bool *is_to_replace, mender *self, pfmt_error *error)
{
    const pfmt_reader *reader = self->access.reader;
    const size_t count = reader->manifest.contents.file_count;
    pfmt_status status = PFMT_OK;
    for (size_t file = 0; status == PFMT_OK && file < count;) {
        for (; status == PFMT_OK && file < count && self->target_count < MAX_OPEN_FILES; file++)
            if (pfmt_reader_file_fault(reader, file))
                status = add_target(&is_to_replace[file], self, file, error);
        if (status == PFMT_OK && self->target_count > 0)
            status = mend_targets(self, error);
        close_targets(self);
    }
    return status;
}

static pfmt_status write_anew(mender *self, size_t file, const char *path, pfmt_error *error)
{
    const pfmt_reader *reader = self->access.reader;
    const pfmt_contents *contents = &reader->manifest.contents;
    const pfmt_chunk_walk walk = {pfmt_seal_chunks_of(reader, file), write_chunk, self,
                                  .is_mending = true};
    const mode_t mode =
        contents->files[file].info.executable ? PFMT_MODE_EXECUTABLE : PFMT_MODE_FILE;
    target *only = &self->targets[self->target_count++];
    *only = (target){contents->items[file].extent};
    PFMT_TRY(pfmt_path_make_parents(path, error));
    PFMT_TRY(
        pfmt_output_create(&only->output, path, mode, (pfmt_output_kind){.force = true}, error));
    PFMT_TRY(pfmt_chunks_walk(self->access, &walk, error));
    return pfmt_output_commit(&only->output, error);
}

static pfmt_status mend_files(mender *self, pfmt_error *error)
{
    const pfmt_manifest *manifest = &self->access.reader->manifest;
    bool *is_to_replace = pfmt_allocate(manifest->contents.file_count, sizeof *is_to_replace);
    if (!is_to_replace)
        return pfmt_fail_memory(error);
    pfmt_job_begin_stage(self->access.job, "repairing", manifest->layout.data.size);
    pfmt_status status = mend_in_place(is_to_replace, self, error);
    for (size_t file = 0; status == PFMT_OK && file < manifest->contents.file_count; file++) {
        if (!is_to_replace[file])
            continue;
        char *path = path_of(self, file);
        status = path ? write_anew(self, file, path, error) : pfmt_fail_memory(error);
        close_targets(self);
        free(path);
    }
    free(is_to_replace);
    return status;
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
    if (destination || !self.shelf || !self.shelf->folder)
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
    PFMT_TRY(refuse_swaps(&self, error));
    PFMT_TRY(mend_files(&self, error));
    PFMT_TRY(mend_seal(reader, self.shelf, error));
    return pfmt_error_pass_on(error, reader->strays.status, &reader->strays);
}
