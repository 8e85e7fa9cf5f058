/*
 * Delivering sealed files to a disk. They gather in a hidden folder, and get their names once that
 * is the sealed model, byte for byte. Chunks that the destination has already do not travel.
 */
#include "remote/sealed.h"

#include "core/base/path.h"
#include "core/base/staging.h"
#include "core/container/disk_shelf.h"
#include "core/container/payload.h"
#include "core/container/sealed.h"
#include "core/trust/approvals.h"
#include "core/trust/sidecar.h"
#include "remote/fetch.h"

#include <pfmt/describe.h>

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

typedef struct {
    pfmt_transfer *transfer;
    pfmt_reader *reader;
    const pfmt_remote_options *options;
    pfmt_arena arena;
    const char *path;      /* of the folder, or of the single file */
    const char *seal_name; /* within the staging's destination, as are the names on `names` */
    pfmt_shelf names;
    pfmt_staging staging;

    pfmt_input former_seal;
    pfmt_reader *former;        /* what the destination holds; or NULL */
    pfmt_name_map former_files; /* those of its files that nobody has changed */

    bool *is_at_hand; /* for each chunk */
    bool *is_there;   /* for each file: the destination has it already */
    uint8_t *buffer;  /* for a chunk */
    pfmt_output output;
    uint64_t start; /* of the output's file in the payload */
    bool is_seal_damaged;
} courier;

static const char *name_of(const courier *self, size_t file)
{
    return pfmt_sealed_name(&self->names, pfmt_reader_contents(self->reader), file);
}

static pfmt_status open_destination(courier *self, const char *path, pfmt_error *error)
{
    pfmt_arena *arena = &self->arena;
    const bool is_folder = pfmt_is_folder(path) || pfmt_ends_with(path, "/");
    if (!is_folder && pfmt_ends_with(path, ".pdm"))
        return pfmt_fail_in(error, PFMT_ERR_USAGE, path,
                            "choose a name without .pdm; `pfmt pack` makes a .pdm of it",
                            "the model is sealed, so it comes as its plain files");
    if (pfmt_reader_manifest(self->reader)->seal.is_folder) {
        self->path = path;
        self->seal_name = PFMT_FOLDER_SEAL;
        return pfmt_staging_open(&self->staging, path, true, error);
    }
    PFMT_TRY(pfmt_output_check_name(path, error));
    const char *name = (const char *)pfmt_path_name(is_folder ? name_of(self, 0) : path).data;
    const char *folder = is_folder ? path
                         : name == path
                             ? "."
                             : pfmt_arena_format(arena, "%.*s", (int)(name - path), path);
    self->names.subject = name;
    self->path = is_folder ? pfmt_arena_format(arena, "%s/%s", path, name) : path;
    self->seal_name = pfmt_arena_format(arena, "%s" PFMT_SEAL_SUFFIX, name);
    if (!folder || !self->path || !self->seal_name)
        return pfmt_fail_memory(error);
    return pfmt_staging_open(&self->staging, folder, true, error);
}

static pfmt_status survey_former(courier *self, pfmt_error *error)
{
    if (!pfmt_path_is_sealed(self->path))
        return PFMT_OK;
    PFMT_TRY(pfmt_path_open(&self->former_seal, self->path, false, error));
    PFMT_TRY(pfmt_sealed_open_former(&self->former, &self->former_seal, self->reader,
                                     self->options->force, error));
    if (!self->former)
        return PFMT_OK;
    const pfmt_status status = pfmt_payload_verify(pfmt_untrusted(self->former), error);
    if (status != PFMT_OK && status != PFMT_ERR_UNREPAIRABLE && status != PFMT_ERR_TAMPERED)
        return status;
    const pfmt_contents *contents = pfmt_reader_contents(self->former);
    for (size_t file = 0; file < contents->file_count; file++)
        if (!pfmt_reader_file_fault(self->former, file))
            PFMT_TRY(pfmt_name_map_set(&self->former_files,
                                       pfmt_sealed_name(&self->names, contents, file), 0, error));
    return PFMT_OK;
}

static pfmt_extent chunks_of(const courier *self, size_t file)
{
    const pfmt_extent place = pfmt_reader_contents(self->reader)->items[file].extent;
    return place.size ? pfmt_layout_chunks_of(pfmt_reader_layout(self->reader), place)
                      : (pfmt_extent){0};
}

/* Returns where a chunk lies in its file. */
static pfmt_extent part_of(const courier *self, size_t file, uint64_t chunk)
{
    const pfmt_extent place = pfmt_reader_contents(self->reader)->items[file].extent;
    const pfmt_extent part =
        pfmt_extent_overlap(place, pfmt_layout_content(pfmt_reader_layout(self->reader), chunk));
    return (pfmt_extent){part.offset - place.offset, part.size};
}

/* Opens the file that may share chunks: that of the model to reuse, or else the destination's. */
static pfmt_status open_older(pfmt_input *older, courier *self, size_t file, bool may_reuse,
                              pfmt_error *error)
{
    const char *reuse = may_reuse ? self->options->reuse : NULL;
    const pfmt_shelf shelf = pfmt_disk_shelf(reuse ? reuse : self->staging.destination);
    if (reuse && file == 0 && !pfmt_is_folder(reuse))
        return pfmt_input_open(older, reuse, error);
    return shelf.open(older, &shelf, name_of(self, file), 0, error);
}

/* Marks the chunks that `older` has, and tells whether it is the very file. */
static pfmt_status compare(bool *is_same, courier *self, size_t file, const pfmt_input *older,
                           pfmt_error *error)
{
    const pfmt_extent chunks = chunks_of(self, file);
    *is_same = older->kind && older->size == pfmt_reader_file(self->reader, file)->size;
    for (uint64_t chunk = chunks.offset; chunk < pfmt_extent_end(chunks); chunk++) {
        const pfmt_extent part = part_of(self, file, chunk);
        const size_t size = pfmt_layout_chunk(pfmt_reader_layout(self->reader), chunk).size;
        pfmt_digest digest;
        self->is_at_hand[chunk] = false;
        if (older->kind && pfmt_extent_end(part) <= older->size) {
            PFMT_TRY(pfmt_input_read(older, part, self->buffer, error));
            memset(self->buffer + part.size, 0, size - part.size);
            PFMT_TRY(pfmt_sha256_bytes(&digest, (pfmt_bytes){self->buffer, size}, error));
            self->is_at_hand[chunk] = pfmt_reader_is_signed(self->reader, chunk, &digest);
            PFMT_TRY(pfmt_job_advance(pfmt_reader_job(self->reader), 0, error));
        }
        *is_same &= self->is_at_hand[chunk];
    }
    return PFMT_OK;
}

static pfmt_status compare_older(bool *is_same, courier *self, size_t file, bool may_reuse,
                                 pfmt_error *error)
{
    pfmt_input older;
    PFMT_TRY(open_older(&older, self, file, may_reuse, error));
    const pfmt_status status = compare(is_same, self, file, &older, error);
    pfmt_input_close(&older);
    return status;
}

/* A file that is neither this version's nor the former one's may be the user's work. */
static pfmt_status check_file(courier *self, size_t file, pfmt_error *error)
{
    const char *name = name_of(self, file);
    char *found;
    PFMT_TRY(pfmt_staging_find(&found, &self->staging, name, error));
    pfmt_status status =
        found ? compare_older(&self->is_there[file], self, file, false, error) : PFMT_OK;
    if (status == PFMT_OK && found && !self->is_there[file] && !self->options->force &&
        !pfmt_name_map_has(&self->former_files, name))
        status = pfmt_fail_in(error, PFMT_ERR_USAGE, found, PFMT_FORCE_HINT,
                              PFMT_NOT_REPLACED "it has other content, which no seal there covers");
    free(found);
    return status == PFMT_OK && self->options->reuse
               ? compare_older(&(bool){false}, self, file, true, error)
               : status;
}

/* Takes the names of this version's files out of `former_files`, so that the stale ones are left.
 */
static pfmt_status check_destination(courier *self, pfmt_error *error)
{
    const pfmt_contents *contents = pfmt_reader_contents(self->reader);
    const pfmt_shelf disk = pfmt_disk_shelf(self->path);
    PFMT_TRY(survey_former(self, error));
    if (self->staging.merges && !self->names.subject)
        PFMT_TRY(pfmt_sealed_check_room(&disk, self->reader, self->former, error));
    pfmt_name_map kept = {0};
    pfmt_status status = PFMT_OK;
    for (size_t file = 0; status == PFMT_OK && file < contents->file_count; file++)
        if ((status = check_file(self, file, error)) == PFMT_OK)
            status = pfmt_name_map_set(&kept, name_of(self, file), 0, error);
    for (size_t file = 0; status == PFMT_OK && self->former && !self->names.subject &&
                          pfmt_reader_file(self->former, file);
         file++) {
        const char *name = pfmt_reader_file(self->former, file)->path;
        if (pfmt_same_text(pfmt_reader_file_fault(self->former, file), "changed") &&
            !pfmt_name_map_has(&kept, name))
            status = pfmt_fail_hint(error, PFMT_ERR_USAGE, "move that file away",
                                    "\"%.400s\" was changed, and is no part of this version", name);
    }
    pfmt_name_map_release(&kept);
    for (size_t file = 0; file < contents->file_count; file++)
        pfmt_name_map_remove(&self->former_files, name_of(self, file));
    return status;
}

static pfmt_status write_bytes(void *context, pfmt_extent extent, const uint8_t *bytes,
                               pfmt_error *error)
{
    const courier *self = context;
    extent.offset -= self->start;
    return pfmt_output_write(&self->output, extent, bytes, error);
}

static pfmt_status fill_file(courier *self, size_t file, const pfmt_input *older, pfmt_error *error)
{
    const pfmt_extent chunks = chunks_of(self, file);
    self->start = pfmt_reader_contents(self->reader)->items[file].extent.offset;
    for (uint64_t chunk = chunks.offset; chunk < pfmt_extent_end(chunks); chunk++) {
        pfmt_extent part = part_of(self, file, chunk);
        if (self->is_at_hand[chunk] && older->kind) {
            PFMT_TRY(pfmt_input_read(older, part, self->buffer, error));
            PFMT_TRY(pfmt_output_write(&self->output, part, self->buffer, error));
            PFMT_TRY(pfmt_job_advance(pfmt_reader_job(self->reader), part.size, error));
            continue;
        }
        while (chunk + 1 < pfmt_extent_end(chunks) && !self->is_at_hand[chunk + 1])
            part.size += part_of(self, file, ++chunk).size;
        part.offset += self->start;
        self->transfer->info.moved_size += self->transfer->remote ? part.size : 0;
        PFMT_TRY(pfmt_payload_walk(pfmt_trusted(self->reader), part, write_bytes, self, error));
    }
    return PFMT_OK;
}

static pfmt_status write_file(courier *self, size_t file, pfmt_error *error)
{
    const mode_t mode =
        pfmt_reader_file(self->reader, file)->executable ? PFMT_MODE_EXECUTABLE : PFMT_MODE_FILE;
    pfmt_input older;
    PFMT_TRY(open_older(&older, self, file, true, error));
    pfmt_status status =
        pfmt_staging_add_file(&self->staging, &self->output, name_of(self, file), mode, error);
    if (status == PFMT_OK)
        status = fill_file(self, file, &older, error);
    pfmt_input_close(&older);
    return pfmt_staging_finish_file(&self->staging, &self->output, status, error);
}

/* Whatever follows the signed size is damage, of which the repair needs little. */
static pfmt_status write_seal(courier *self, pfmt_error *error)
{
    const pfmt_input *seal = pfmt_reader_input(self->reader);
    const pfmt_layout *layout = pfmt_reader_layout(self->reader);
    pfmt_byte_range range = {{0, 2 * (layout->size - layout->data.size)}, NULL, &self->output};
    pfmt_status status = pfmt_staging_add_file(&self->staging, &self->output, self->seal_name,
                                               PFMT_MODE_FILE, error);
    if (status == PFMT_OK)
        status = pfmt_byte_range_copy(&range, seal, pfmt_reader_job(self->reader), error);
    self->transfer->info.moved_size += self->transfer->remote ? range.arrived : 0;
    return pfmt_staging_finish_file(&self->staging, &self->output, status, error);
}

static pfmt_status write_all(courier *self, pfmt_error *error)
{
    const pfmt_contents *contents = pfmt_reader_contents(self->reader);
    pfmt_staging_expect(&self->staging, contents->file_count);
    pfmt_job_begin_stage(pfmt_reader_job(self->reader),
                         self->transfer->remote ? "pulling" : "copying", contents->size);
    for (size_t index = 0; index < contents->folder_count; index++)
        PFMT_TRY(pfmt_staging_add_folder(&self->staging, contents->folders[index], error));
    for (size_t file = 0; file < contents->file_count; file++)
        PFMT_TRY(write_file(self, file, error));
    return write_seal(self, error);
}

/* A digest in a reference pins the seal, so another model of the same signer must not pass. */
static pfmt_status match_digest(bool *matches, courier *self, const pfmt_remote_file *listed,
                                const char *path, pfmt_error *error)
{
    pfmt_remote *remote = self->transfer->remote;
    pfmt_input seal;
    PFMT_TRY(pfmt_input_open(&seal, path, error));
    pfmt_blob blob = {.size = seal.size, .input = &seal};
    const pfmt_status status = pfmt_blobs_hash(&blob, 1, remote->job, error);
    pfmt_input_close(&seal);
    remote->whole.digest = blob.digest;
    *matches |=
        !*listed->parts->digest.text || strcmp(listed->parts->digest.text, blob.digest.text) == 0;
    return status;
}

/* Reads back what was written, and mends the seal if that arrived damaged. */
static pfmt_status mend(courier *self, const char *seal, const pfmt_policy *policy,
                        pfmt_error *error)
{
    const pfmt_runtime *runtime = &pfmt_reader_job(self->reader)->runtime;
    pfmt_policy lenient;
    pfmt_reader *written;
    PFMT_TRY(pfmt_reader_open(
        &written, seal, pfmt_policy_waive(&lenient, policy, PFMT_WAIVE_APPROVALS), runtime, error));
    const pfmt_status status =
        strcmp(pfmt_reader_model(written)->id, pfmt_reader_model(self->reader)->id) == 0
            ? pfmt_reader_repair(written, NULL, NULL, error)
            : pfmt_remote_fail_changed(error);
    self->is_seal_damaged = pfmt_reader_damage(written).found;
    pfmt_reader_free(written);
    return status;
}

static pfmt_status check_written(courier *self, const char *seal, const pfmt_remote_file *listed,
                                 const pfmt_policy *policy, pfmt_error *error)
{
    bool matches = !listed;
    if (listed)
        PFMT_TRY(match_digest(&matches, self, listed, seal, error));
    PFMT_TRY(mend(self, seal, policy, error));
    if (listed && self->is_seal_damaged)
        PFMT_TRY(match_digest(&matches, self, listed, seal, error));
    return matches ? PFMT_OK
                   : pfmt_fail_hint(error, PFMT_ERR_TAMPERED, "ask the publisher to push it again",
                                    "the seal is signed, but is not the one that the store lists");
}

/* Adding to a sidecar locks its folder. The hidden one is locked already, so they start below it.
 */
static pfmt_status carry_attestations(courier *self, const pfmt_policy *policy, pfmt_error *error)
{
    const pfmt_staging *staging = &self->staging;
    pfmt_arena *arena = &self->arena;
    const char *folder =
        staging->merges
            ? staging->destination
            : pfmt_arena_format(arena, "%s/" PFMT_TEMPORARY_PREFIX "attestations", staging->hidden);
    const char *seal = folder ? pfmt_arena_format(arena, "%s/%s", folder, self->seal_name) : NULL;
    const char *from = seal ? pfmt_arena_format(arena, "%s" PFMT_SIDECAR_SUFFIX, seal) : NULL;
    const char *to =
        pfmt_arena_format(arena, "%s/%s" PFMT_SIDECAR_SUFFIX, staging->hidden, self->seal_name);
    if (!from || !to)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_path_make_folders(folder, PFMT_MODE_EXECUTABLE, error));
    PFMT_TRY(pfmt_transfer_carry_attestations(self->transfer, self->reader, seal, policy, error));
    if (staging->merges)
        return PFMT_OK;
    if (rename(from, to) != 0 && errno != ENOENT)
        return pfmt_fail_errno(error, "create", to);
    pfmt_path_remove_tree(folder);
    return PFMT_OK;
}

/* A file that was there stays as it is, with its times. */
static pfmt_status commit(courier *self, pfmt_error *error)
{
    for (size_t file = 0; pfmt_reader_file(self->reader, file); file++) {
        char *path =
            self->is_there[file] ? pfmt_path_join(self->staging.hidden, name_of(self, file)) : NULL;
        if (path)
            unlink(path);
        free(path);
    }
    PFMT_TRY(pfmt_staging_commit(&self->staging, error));
    for (const char *name = NULL;
         !self->names.subject && (name = pfmt_name_map_next(&self->former_files, name));) {
        char *stale;
        PFMT_TRY(pfmt_staging_find(&stale, &self->staging, name, error));
        const pfmt_status status =
            stale && unlink(stale) != 0 ? pfmt_fail_errno(error, "remove", stale) : PFMT_OK;
        free(stale);
        PFMT_TRY(status);
    }
    return PFMT_OK;
}

static void tell_of_damage(const courier *self)
{
    const pfmt_damage damage = pfmt_reader_damage(self->reader);
    if (damage.found || self->is_seal_damaged)
        pfmt_job_notice(pfmt_reader_job(self->reader),
                        "%.500s arrived damaged (%s), and was repaired to what was signed; tell "
                        "whoever stores it",
                        pfmt_reader_path(self->reader),
                        damage.found ? pfmt_describe_damage(damage).text : "in its seal");
}

static pfmt_status deliver(courier *self, const pfmt_remote_file *listed, const char *path,
                           const pfmt_policy *policy, pfmt_error *error)
{
    const pfmt_layout *layout = pfmt_reader_layout(self->reader);
    pfmt_arena *arena = &self->arena;
    PFMT_TRY(pfmt_error_locate(error, pfmt_reader_check_trust(self->reader, error),
                               pfmt_reader_path(self->reader)));
    PFMT_TRY(open_destination(self, path, error));
    const char *hidden = pfmt_arena_format(arena, "%s/%s", self->staging.hidden, self->seal_name);
    self->is_at_hand = pfmt_arena_allocate(arena, layout->data_chunks + 1, sizeof(bool));
    self->is_there = pfmt_arena_allocate(arena, pfmt_reader_contents(self->reader)->file_count + 1,
                                         sizeof(bool));
    self->buffer = pfmt_arena_allocate(arena, PFMT_MAX_CHUNK_CONTENT, 1);
    if (!hidden || !self->is_at_hand || !self->is_there || !self->buffer)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_error_locate(error, check_destination(self, error), self->path));
    PFMT_TRY(pfmt_payload_report_losses(pfmt_trusted(self->reader), write_all(self, error), error));
    PFMT_TRY(check_written(self, hidden, listed, policy, error));
    PFMT_TRY(carry_attestations(self, policy, error));
    PFMT_TRY(commit(self, error));
    tell_of_damage(self);
    return PFMT_OK;
}

pfmt_status pfmt_sealed_deliver(pfmt_transfer *transfer, const pfmt_remote_file *seal,
                                const char *path, const pfmt_remote_options *options,
                                const pfmt_policy *policy, pfmt_error *error)
{
    courier self = {transfer, transfer->reader, options};
    const pfmt_status status = deliver(&self, seal, path, policy, error);
    if (status != PFMT_OK)
        pfmt_staging_unhide_error(&self.staging, error);
    pfmt_name_map_release(&self.former_files);
    pfmt_reader_free(self.former);
    pfmt_input_close(&self.former_seal);
    pfmt_staging_close(&self.staging);
    pfmt_arena_release(&self.arena);
    return status;
}
