#include "unpack/sync.h"

#include "core/base/path.h"
#include "core/container/strays.h"
#include "core/container/successor.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

/* An entry of the folder, as it was when it was judged. */
typedef struct pfmt_removal {
    const char *path;
    const char *place;
    struct stat state;
} entry;

typedef enum {
    NOT_WRITTEN,
    CHANGED,
    AS_WRITTEN
} history;

static pfmt_record_entry as_recorded(const pfmt_sync *self, const entry *found)
{
    return (pfmt_record_entry){self->record->model.name, found->path, found->place};
}

static pfmt_status examine(entry *found, pfmt_sync *self, const char *folder, const char *name,
                           pfmt_error *error)
{
    found->place = pfmt_arena_format(&self->arena, "%s/%s%s", self->folder, folder, name);
    if (!found->place)
        return pfmt_fail_memory(error);
    found->path = found->place + strlen(self->folder) + 1;
    return lstat(found->place, &found->state) == 0
               ? PFMT_OK
               : pfmt_fail_errno(error, "examine", found->place);
}

static pfmt_status trace_history(history *past, const pfmt_sync *self, const entry *found,
                                 pfmt_error *error)
{
    const mode_t mode = found->state.st_mode;
    pfmt_digest written, now = {0};
    bool is_marked = false;
    *past = NOT_WRITTEN;
    if (self->record->model.name && (S_ISREG(mode) || S_ISDIR(mode)))
        PFMT_TRY(
            pfmt_record_find(&is_marked, &written, self->record, as_recorded(self, found), error));
    if (!is_marked)
        return PFMT_OK;
    if (S_ISREG(mode))
        PFMT_TRY(pfmt_digest_file(&now, found->place, pfmt_reader_job(self->reader), error));
    *past = pfmt_digest_equal(&now, &written) ? AS_WRITTEN : CHANGED;
    return PFMT_OK;
}

static pfmt_status add_removal(pfmt_sync *self, const entry *found, pfmt_error *error)
{
    if (self->record->model.name)
        PFMT_TRY(pfmt_record_unmark(self->record, as_recorded(self, found), error));
    PFMT_TRY(pfmt_name_map_add(&self->leaving, found->path, error));
    return PFMT_PUSH(self->removals, self->removal_count, error, *found);
}

typedef struct {
    size_t staying, leaving;
} tally;

static pfmt_status survey(tally *counts, pfmt_sync *self, const char *folder, pfmt_error *error);

/* A folder goes with the last of its files, or if unpack made it and it is empty. */
static pfmt_status judge_folder(bool *leaves, pfmt_sync *self, const entry *found,
                                const char *as_folder, pfmt_error *error)
{
    tally inside = {0};
    history past;
    if (access(found->place, R_OK | X_OK) != 0)
        return PFMT_OK;
    PFMT_TRY(survey(&inside, self, as_folder, error));
    PFMT_TRY(trace_history(&past, self, found, error));
    *leaves = inside.staying == 0 && (inside.leaving > 0 || past == AS_WRITTEN) &&
              !pfmt_name_map_has(&self->planned, as_folder);
    return PFMT_OK;
}

static pfmt_status judge(bool *leaves, pfmt_sync *self, const entry *found, pfmt_error *error)
{
    const char *as_folder = pfmt_arena_format(&self->arena, "%s/", found->path);
    if (!as_folder)
        return pfmt_fail_memory(error);
    if (S_ISDIR(found->state.st_mode))
        return judge_folder(leaves, self, found, as_folder, error);
    if (pfmt_name_map_has(&self->planned, found->path))
        return PFMT_OK;
    history past;
    PFMT_TRY(trace_history(&past, self, found, error));
    *leaves = past == AS_WRITTEN;
    self->dropped_count += *leaves;
    if (past == CHANGED)
        pfmt_name_list_add(&self->kept, pfmt_bytes_of(found->path));
    if (!*leaves && pfmt_name_map_has(&self->planned, as_folder))
        return pfmt_fail_in(error, PFMT_ERR_USAGE, found->place, "move it out of the folder",
                            "the new version has a folder of this name");
    return PFMT_OK;
}

static pfmt_status survey_entry(tally *counts, pfmt_sync *self, const char *folder,
                                const char *name, pfmt_error *error)
{
    entry found;
    bool leaves = false;
    PFMT_TRY(examine(&found, self, folder, name, error));
    if (pfmt_path_is_contained(found.path) && !pfmt_starts_with(name, PFMT_TEMPORARY_PREFIX))
        PFMT_TRY(judge(&leaves, self, &found, error));
    *(leaves ? &counts->leaving : &counts->staying) += 1;
    return leaves ? add_removal(self, &found, error) : PFMT_OK;
}

static pfmt_status survey(tally *counts, pfmt_sync *self, const char *folder, pfmt_error *error)
{
    pfmt_name_set names;
    const char *place = pfmt_arena_format(&self->arena, "%s/%s", self->folder, folder);
    if (!place)
        return pfmt_fail_memory(error);
    pfmt_status status = pfmt_name_set_read(&names, place, error);
    for (size_t index = 0; status == PFMT_OK && index < names.count; index++)
        status = survey_entry(counts, self, folder, names.names[index], error);
    pfmt_name_set_release(&names);
    return status;
}

static pfmt_status add_planned(pfmt_sync *self, const char *path, const char *ending,
                               pfmt_error *error)
{
    char name[PFMT_MAX_PATH_SIZE + 2];
    for (const char *slash = path; (slash = strchr(slash, '/')); slash++) {
        snprintf(name, sizeof name, "%.*s", (int)(slash + 1 - path), path);
        PFMT_TRY(pfmt_name_map_set(&self->planned, name, 0, error));
    }
    snprintf(name, sizeof name, "%s%s", path, ending);
    return pfmt_name_map_set(&self->planned, name, 0, error);
}

static pfmt_status require_empty(const pfmt_sync *self, pfmt_error *error)
{
    pfmt_name_set names;
    pfmt_status status = pfmt_name_set_read(&names, self->folder, error);
    for (size_t index = 0; status == PFMT_OK && index < names.count; index++)
        if (!pfmt_seal_overlooks(names.names[index]))
            status = pfmt_fail_hint(
                error, PFMT_ERR_USAGE,
                "sync into a new folder; or sync the version that this one holds with --force, "
                "which starts a record and removes nothing",
                "the folder is not empty, and has no record of what `unpack` wrote into it");
    pfmt_name_set_release(&names);
    return status;
}

static pfmt_status check_model(const pfmt_sync *self, pfmt_error *error)
{
    const pfmt_successor successor = pfmt_successor_of(self->reader);
    return self->record->model.name
               ? pfmt_successor_compare(&successor, &self->record->model, error)
               : require_empty(self, error);
}

/* A file system without locks is synced all the same. */
static pfmt_status lock(pfmt_sync *self, pfmt_error *error)
{
    self->lock = open(self->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    self->is_locked = self->lock >= 0;
    if (self->is_locked && flock(self->lock, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        return pfmt_fail_in(error, PFMT_ERR_IO, self->folder, "try again when it has finished",
                            "another process has locked the folder, as a sync does");
    return PFMT_OK;
}

pfmt_status pfmt_sync_start(pfmt_sync *sync, const pfmt_folder_plan *plan, pfmt_error *error)
{
    const pfmt_contents *contents = pfmt_reader_contents(sync->reader);
    PFMT_TRY(lock(sync, error));
    PFMT_TRY(pfmt_record_read(sync->record, sync->folder, error));
    if (!sync->force)
        PFMT_TRY(pfmt_error_locate(error, check_model(sync, error), sync->folder));
    for (size_t index = 0; index < plan->file_count; index++)
        PFMT_TRY(add_planned(sync, plan->files[index].path, "", error));
    for (size_t index = 0; index < contents->folder_count; index++)
        PFMT_TRY(add_planned(sync, contents->folders[index], "/", error));
    pfmt_job_begin_stage(pfmt_reader_job(sync->reader), "comparing", 0);
    return survey(&(tally){0}, sync, "", error);
}

bool pfmt_sync_frees(const pfmt_sync *sync, const char *path)
{
    char above[PFMT_MAX_PATH_SIZE + 1];
    snprintf(above, sizeof above, "%s", path);
    while (!pfmt_name_map_has(&sync->leaving, above)) {
        char *slash = strrchr(above, '/');
        if (!slash)
            return false;
        *slash = '\0';
    }
    return true;
}

pfmt_status pfmt_sync_replace(pfmt_sync *sync, const char *path, pfmt_error *error)
{
    entry found;
    history past = AS_WRITTEN;
    PFMT_TRY(examine(&found, sync, "", path, error));
    if (!sync->force)
        PFMT_TRY(trace_history(&past, sync, &found, error));
    if (past == AS_WRITTEN)
        return add_removal(sync, &found, error);
    return pfmt_fail_in(error, PFMT_ERR_USAGE, found.place,
                        "move it out of the folder, or replace it with --force",
                        "it differs from the model's file, and is not replaced, because %s",
                        past == CHANGED ? "it was changed after `unpack` wrote it"
                                        : "nothing records that `unpack` wrote it");
}

static pfmt_status check_untouched(const entry *found, pfmt_error *error)
{
    struct stat now;
    if (S_ISDIR(found->state.st_mode) || lstat(found->place, &now) != 0 ||
        pfmt_is_untouched(&now, &found->state))
        return PFMT_OK;
    return pfmt_fail_in(error, PFMT_ERR_IO, found->place, "try again",
                        "it changed while the new version was being read");
}

pfmt_status pfmt_sync_remove(pfmt_sync *sync, pfmt_error *error)
{
    for (size_t index = 0; index < sync->removal_count; index++)
        PFMT_TRY(check_untouched(&sync->removals[index], error));
    for (size_t index = 0; index < sync->removal_count; index++)
        if (remove(sync->removals[index].place) != 0 && errno != ENOENT)
            return pfmt_fail_errno(error, "remove", sync->removals[index].place);
    if (sync->removal_count > 0)
        pfmt_path_sync_folder(sync->folder);
    pfmt_name_list_report(pfmt_reader_job(sync->reader),
                          "left in the folder, because changed since it was unpacked", &sync->kept);
    return PFMT_OK;
}

void pfmt_sync_release(pfmt_sync *sync)
{
    if (sync->is_locked)
        close(sync->lock);
    free(sync->removals);
    pfmt_name_map_release(&sync->leaving);
    pfmt_name_map_release(&sync->planned);
    pfmt_arena_release(&sync->arena);
}
