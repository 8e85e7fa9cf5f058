#include "unpack/delivery.h"

#include "core/base/attributes.h"
#include "core/base/path.h"
#include "keys/dsse.h"
#include "unpack/signed_digests.h"

#include <fcntl.h>
#include <unistd.h>

#define ANY_EXECUTE (S_IXUSR | S_IXGRP | S_IXOTH)

/* An entry that gets a mark. */
typedef struct {
    pfmt_record_entry entry;
    bool needs_hashing;
    pfmt_digest digest;
} item;

typedef struct {
    const pfmt_delivery *delivery;
    item *items;
    size_t count;
    uint64_t unhashed_size;
    bool has_new_files;
    pfmt_arena arena;
} courier;

/* Without a `digest`, the file will be hashed. */
static pfmt_status add_item(courier *self, const char *root, const char *path,
                            const pfmt_digest *digest, pfmt_error *error)
{
    const char *place = pfmt_arena_format(&self->arena, "%s/%s", root, path);
    item added = {{pfmt_reader_model(self->delivery->reader)->name, path, place}, !digest};
    if (digest)
        added.digest = *digest;
    struct stat state;
    if (!place)
        return pfmt_fail_memory(error);
    if (lstat(place, &state) != 0 || S_ISLNK(state.st_mode))
        return PFMT_OK;
    self->unhashed_size += digest ? 0 : (uint64_t)state.st_size;
    return PFMT_PUSH(self->items, self->count, error, added);
}

/* Adds the folders above a staged file, but not those that it shares with the file before it. */
static pfmt_status add_parents(courier *self, const char *path, const char *before,
                               pfmt_error *error)
{
    for (const char *slash = path; (slash = strchr(slash, '/')); slash++) {
        if (strncmp(path, before, (size_t)(slash + 1 - path)) == 0)
            continue;
        const char *folder = pfmt_arena_format(&self->arena, "%.*s", (int)(slash - path), path);
        PFMT_TRY(folder ? add_item(self, self->delivery->staging->hidden, folder, &(pfmt_digest){0},
                                   error)
                        : pfmt_fail_memory(error));
    }
    return PFMT_OK;
}

/* A forced sync takes over the files that are right already, whoever has written them. */
static pfmt_status list_items(courier *self, pfmt_error *error)
{
    const pfmt_delivery *delivery = self->delivery;
    const pfmt_contents *contents = pfmt_reader_contents(delivery->reader);
    const char *hidden = delivery->staging->hidden, *before = "";
    for (size_t index = 0; index < delivery->plan->file_count; index++) {
        const char *path = delivery->plan->files[index].path;
        const bool is_there = delivery->is_there[index];
        if (!is_there || (delivery->sync && delivery->sync->force))
            PFMT_TRY(add_item(self, is_there ? delivery->staging->destination : hidden, path,
                              pfmt_signed_file_digest(delivery->reader, index), error));
        if (!is_there) {
            PFMT_TRY(add_parents(self, path, before, error));
            before = path;
            self->has_new_files = true;
        }
    }
    for (size_t index = 0; index < contents->folder_count; index++)
        PFMT_TRY(add_item(self, hidden, contents->folders[index], &(pfmt_digest){0}, error));
    return delivery->has_signature ? add_item(self, hidden, PFMT_MODEL_SIGNATURE, NULL, error)
                                   : PFMT_OK;
}

static pfmt_status hash_item(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    const courier *self = context;
    item *file = &self->items[index];
    return file->needs_hashing ? pfmt_digest_file(&file->digest, file->entry.place,
                                                  pfmt_reader_job(self->delivery->reader), error)
                               : PFMT_OK;
}

static pfmt_status mark_items(courier *self, pfmt_error *error)
{
    pfmt_job *job = pfmt_reader_job(self->delivery->reader);
    PFMT_TRY(list_items(self, error));
    if (self->unhashed_size > 0)
        pfmt_job_begin_stage(job, "recording", self->unhashed_size);
    PFMT_TRY(pfmt_job_run(job, hash_item, self, self->count, 0, error));
    for (const item *each = self->items; each < PFMT_END_OF(self->items, self->count); each++)
        PFMT_TRY(pfmt_record_mark(self->delivery->record, each->entry, &each->digest, error));
    return PFMT_OK;
}

static pfmt_status inherit(const char *staged, const char *old, const struct stat *state,
                           pfmt_error *error)
{
    const int file = open(staged, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return pfmt_fail_errno(error, "open", staged);
    const pfmt_status status = pfmt_attributes_copy(file, old, state, error);
    close(file);
    return status;
}

/* A file keeps the permissions of its old version, but whether it can be run is the model's say. */
static pfmt_status set_permissions(courier *self, size_t index, pfmt_error *error)
{
    const pfmt_staging *staging = self->delivery->staging;
    const pfmt_planned_file *file = &self->delivery->plan->files[index];
    const char *old = pfmt_arena_format(&self->arena, "%s/%s", staging->destination, file->path);
    const char *new = self->delivery->is_there[index]
                          ? old
                          : pfmt_arena_format(&self->arena, "%s/%s", staging->hidden, file->path);
    struct stat state;
    if (!old || !new)
        return pfmt_fail_memory(error);
    if (lstat(old, &state) != 0 || !S_ISREG(state.st_mode))
        return PFMT_OK;
    if (new != old)
        PFMT_TRY(inherit(new, old, &state, error));
    if (stat(new, &state) == 0 && file->executable != ((state.st_mode & S_IXUSR) != 0)) {
        const mode_t mode = state.st_mode & ACCESSPERMS;
        chmod(new,
              file->executable ? mode | (mode >> 2 & ANY_EXECUTE) : mode & ~(mode_t)ANY_EXECUTE);
    }
    return PFMT_OK;
}

static pfmt_status deliver(courier *self, pfmt_error *error)
{
    const pfmt_delivery *delivery = self->delivery;
    const pfmt_staging *staging = delivery->staging;
    PFMT_TRY(mark_items(self, error));
    if (delivery->sync) {
        for (size_t index = 0; staging->merges && index < delivery->plan->file_count; index++)
            PFMT_TRY(set_permissions(self, index, error));
        PFMT_TRY(pfmt_sync_remove(delivery->sync, error));
    }
    /* A folder in which unpack has written nothing is not unpack's. */
    if (delivery->sync || self->has_new_files)
        PFMT_TRY(pfmt_record_write(delivery->record,
                                   staging->merges ? staging->destination : staging->hidden,
                                   pfmt_reader_model(delivery->reader), error));
    return pfmt_staging_commit(staging, error);
}

pfmt_status pfmt_deliver(const pfmt_delivery *delivery, pfmt_error *error)
{
    courier self = {delivery};
    const pfmt_status status = deliver(&self, error);
    free(self.items);
    pfmt_arena_release(&self.arena);
    return status;
}
