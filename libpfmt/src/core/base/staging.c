#include "core/base/staging.h"

#include "core/base/attributes.h"
#include "core/base/memory.h"
#include "core/base/name_set.h"
#include "core/base/os.h"
#include "core/base/path.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

#define HIDDEN_ENDING ".staging"
#define OPEN_FOLDER (O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)

/* Flushing a file system also waits for what other programs wrote, so a few files go one by one. */
#define MAX_SINGLE_FLUSHES 64

/* A run that is restarted again and again must not fill the disk. */
static void remove_if_abandoned(const char *path)
{
    struct stat state;
    const int folder = open(path, OPEN_FOLDER);
    if (folder < 0)
        return;
    if (fstat(folder, &state) == 0 && state.st_uid == geteuid() &&
        flock(folder, LOCK_EX | LOCK_NB) == 0) {
        /* A lock may not reach other machines. A run there notices that its folder has gone. */
        char *doomed;
        if (asprintf(&doomed, "%s" HIDDEN_ENDING, path) >= 0) {
            if (rename(path, doomed) == 0)
                pfmt_path_remove_tree(doomed);
            free(doomed);
        }
    }
    close(folder);
}

static void remove_leftovers(const char *parent)
{
    pfmt_name_set names;
    const bool is_read = pfmt_name_set_read(&names, parent, NULL) == PFMT_OK;
    for (size_t index = 0; is_read && index < names.count; index++) {
        const char *name = names.names[index];
        char *path = fnmatch(PFMT_TEMPORARY_PREFIX "*" HIDDEN_ENDING, name, 0) == 0
                         ? pfmt_path_join(parent, name)
                         : NULL;
        if (path)
            remove_if_abandoned(path);
        free(path);
    }
    pfmt_name_set_release(&names);
}

/* The folder gets the ending by which other runs find it only once it is locked. */
static pfmt_status make_hidden(pfmt_staging *staging, const char *first_name, pfmt_error *error)
{
    if (asprintf(&staging->hidden, "%s" HIDDEN_ENDING, first_name) < 0) {
        staging->hidden = NULL;
        return pfmt_fail_memory(error);
    }
    if (mkdir(first_name, PFMT_MODE_EXECUTABLE) == 0)
        staging->lock = open(first_name, OPEN_FOLDER);
    if (staging->lock >= 0) {
        flock(staging->lock, LOCK_EX);
        if (rename(first_name, staging->hidden) == 0)
            return PFMT_OK;
    }
    const pfmt_status status = pfmt_fail_errno(error, "write to the folder", staging->destination);
    rmdir(first_name);
    return status;
}

pfmt_status pfmt_staging_open(pfmt_staging *staging, const char *destination, bool force,
                              pfmt_error *error)
{
    struct stat existing;
    *staging = (pfmt_staging){destination, .lock = -1, stat(destination, &existing) == 0, force};
    PFMT_TRY(pfmt_output_check_name(destination, error));
    if (staging->merges && !S_ISDIR(existing.st_mode))
        return pfmt_fail_in(error, PFMT_ERR_USAGE, destination, "name a folder to write into",
                            "the output exists and is not a folder");
    /* Either way the hidden folder is on the destination's file system, so renames work. */
    char *parent = staging->merges ? strdup(destination) : pfmt_path_parent(destination);
    char *first_name = parent ? pfmt_path_temporary(parent) : NULL;
    pfmt_status status = first_name ? pfmt_path_make_folders(parent, PFMT_MODE_EXECUTABLE, error)
                                    : pfmt_fail_memory(error);
    if (status == PFMT_OK) {
        remove_leftovers(parent);
        status = make_hidden(staging, first_name, error);
    }
    free(first_name);
    free(parent);
    return status;
}

static pfmt_status fail_in_the_way(const char *target, pfmt_error *error)
{
    return pfmt_fail_in(error, PFMT_ERR_USAGE, target, "remove it, or choose another folder",
                        "this exists already, and will not be replaced");
}

/* Nothing is written through a symbolic link to a folder, which could lead anywhere. */
static pfmt_status check_way(bool *exists, char *target, size_t start, pfmt_error *error)
{
    struct stat state;
    *exists = false;
    for (char *slash = target + start; (slash = strchr(slash, '/')); *slash++ = '/') {
        *slash = '\0';
        if (lstat(target, &state) != 0)
            return PFMT_OK;
        if (!S_ISDIR(state.st_mode))
            return fail_in_the_way(target, error);
    }
    *exists = lstat(target, &state) == 0;
    return !*exists || (stat(target, &state) == 0 && S_ISREG(state.st_mode))
               ? PFMT_OK
               : fail_in_the_way(target, error);
}

pfmt_status pfmt_staging_find(char **out, const pfmt_staging *staging, const char *path,
                              pfmt_error *error)
{
    *out = NULL;
    if (!staging->merges)
        return PFMT_OK;
    char *target = pfmt_path_join(staging->destination, path);
    if (!target)
        return pfmt_fail_memory(error);
    bool exists;
    const pfmt_status status = check_way(&exists, target, strlen(target) - strlen(path), error);
    if (status == PFMT_OK && exists)
        *out = target;
    else
        free(target);
    return status;
}

void pfmt_staging_expect(pfmt_staging *staging, size_t file_count)
{
    staging->flushes_once = file_count > MAX_SINGLE_FLUSHES && pfmt_os_can_flush_all(staging->lock);
}

pfmt_status pfmt_staging_add_folder(const pfmt_staging *staging, const char *path,
                                    pfmt_error *error)
{
    char *folder = pfmt_path_join(staging->hidden, path);
    const pfmt_status status = folder ? pfmt_path_make_folders(folder, PFMT_MODE_EXECUTABLE, error)
                                      : pfmt_fail_memory(error);
    free(folder);
    return status;
}

/* The hidden folder already keeps the file from its final name, so it needs no second name. */
static pfmt_status create_in_place(const pfmt_staging *staging, pfmt_output *output,
                                   const char *path, mode_t mode, pfmt_error *error)
{
    const int flags = O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC;
    output->descriptor = openat(staging->lock, path, flags, mode);
    if (output->descriptor < 0 && errno == ENOENT) {
        PFMT_TRY(pfmt_path_make_parents(output->path, error));
        output->descriptor = openat(staging->lock, path, flags, mode);
    }
    return output->descriptor >= 0 ? PFMT_OK : pfmt_fail_errno(error, "create", output->path);
}

pfmt_status pfmt_staging_add_file(const pfmt_staging *staging, pfmt_output *output,
                                  const char *path, mode_t mode, pfmt_error *error)
{
    *output = (pfmt_output){0};
    char *file = pfmt_path_join(staging->hidden, path);
    if (!file)
        return pfmt_fail_memory(error);
    if (staging->flushes_once) {
        output->path = file;
        return create_in_place(staging, output, path, mode, error);
    }
    pfmt_status status = pfmt_path_make_parents(file, error);
    if (status == PFMT_OK)
        status = pfmt_output_create(output, file, mode, PFMT_KEEP_EXISTING, error);
    free(file);
    return status;
}

pfmt_status pfmt_staging_finish_file(const pfmt_staging *staging, pfmt_output *output,
                                     pfmt_status status, pfmt_error *error)
{
    if (!staging->flushes_once)
        return pfmt_output_finish(output, status, error);
    pfmt_output_close(output);
    return status;
}

typedef struct {
    const char *from, *to;
    bool replaces;
} move;

typedef struct {
    const pfmt_staging *staging;
    move *moves;
    size_t count;
    pfmt_arena arena;
} merger;

static pfmt_status inherit_attributes(move entry, const struct stat *old, pfmt_error *error)
{
    const int file = open(entry.from, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return pfmt_fail_errno(error, "open", entry.from);
    const pfmt_status status = pfmt_attributes_copy(file, entry.to, old, error);
    close(file);
    return status;
}

static pfmt_status plan_folder(merger *self, const char *from, const char *to, pfmt_error *error);

static pfmt_status plan_entry(merger *self, move entry, pfmt_error *error)
{
    const pfmt_staging *staging = self->staging;
    struct stat staged, old;
    if (!entry.from || !entry.to)
        return pfmt_fail_memory(error);
    entry.replaces = lstat(entry.to, &old) == 0;
    if (entry.replaces) {
        if (lstat(entry.from, &staged) != 0)
            return pfmt_fail_errno(error, "examine", entry.from);
        if (S_ISDIR(staged.st_mode) && S_ISDIR(old.st_mode))
            return plan_folder(self, entry.from, entry.to, error);
        const char *path = entry.from + strlen(staging->hidden) + 1;
        const bool may_replace =
            staging->force || (staging->renewed && strcmp(path, staging->renewed) == 0);
        if (!may_replace || !S_ISREG(staged.st_mode) || stat(entry.to, &old) != 0 ||
            !S_ISREG(old.st_mode))
            return fail_in_the_way(entry.to, error);
        PFMT_TRY(inherit_attributes(entry, &old, error));
    }
    return PFMT_PUSH(self->moves, self->count, error, entry);
}

static pfmt_status plan_folder(merger *self, const char *from, const char *to, pfmt_error *error)
{
    pfmt_name_set entries;
    pfmt_status status = pfmt_name_set_read(&entries, from, error);
    for (size_t index = 0; status == PFMT_OK && index < entries.count; index++) {
        const char *name = entries.names[index];
        status = plan_entry(self,
                            (move){pfmt_arena_format(&self->arena, "%s/%s", from, name),
                                   pfmt_arena_format(&self->arena, "%s/%s", to, name)},
                            error);
    }
    pfmt_name_set_release(&entries);
    return status;
}

static pfmt_status move_all(const merger *self, pfmt_error *error)
{
    size_t moved = 0;
    while (moved < self->count && rename(self->moves[moved].from, self->moves[moved].to) == 0)
        moved++;
    if (moved == self->count)
        return PFMT_OK;
    const pfmt_status status = pfmt_fail_errno(error, "create", self->moves[moved].to);
    while (moved-- > 0)
        if (!self->moves[moved].replaces)
            rename(self->moves[moved].to, self->moves[moved].from);
    return status;
}

static pfmt_status merge(const pfmt_staging *staging, pfmt_error *error)
{
    merger self = {staging};
    pfmt_status status = plan_folder(&self, staging->hidden, staging->destination, error);
    if (status == PFMT_OK)
        status = move_all(&self, error);
    free(self.moves);
    pfmt_arena_release(&self.arena);
    return status;
}

pfmt_status pfmt_staging_commit(const pfmt_staging *staging, pfmt_error *error)
{
    struct stat locked;
    if (staging->flushes_once && pfmt_os_flush_all(staging->lock) != 0)
        return pfmt_fail_errno(error, "write", staging->destination);
    if (fstat(staging->lock, &locked) != 0 || !pfmt_is_same_file(staging->hidden, &locked))
        return pfmt_fail_in(error, PFMT_ERR_IO, staging->destination, "try again",
                            "another program has removed what was written so far");
    if (staging->merges)
        PFMT_TRY(merge(staging, error));
    else if (rename(staging->hidden, staging->destination) != 0)
        return pfmt_fail_errno(error, "create", staging->destination);

    char *changed = pfmt_path_parent(staging->hidden);
    if (changed)
        pfmt_path_sync_folder(changed);
    free(changed);
    return PFMT_OK;
}

void pfmt_staging_unhide_error(const pfmt_staging *staging, pfmt_error *error)
{
    const size_t length = staging->hidden ? strlen(staging->hidden) : 0;
    if (!error || length == 0 || strncmp(error->file, staging->hidden, length) != 0)
        return;
    char path[sizeof error->file];
    snprintf(path, sizeof path, "%s%s", staging->destination, error->file + length);
    memcpy(error->file, path, sizeof path);
}

void pfmt_staging_close(pfmt_staging *staging)
{
    if (staging->hidden)
        pfmt_path_remove_tree(staging->hidden);
    if (staging->hidden && staging->lock >= 0)
        close(staging->lock);
    free(staging->hidden);
    *staging = (pfmt_staging){0};
}
