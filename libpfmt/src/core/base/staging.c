#include "core/base/staging.h"

#include "core/base/name_set.h"
#include "core/base/path.h"

#include <stdio.h>
#include <stdlib.h>

pfmt_status pfmt_staging_open(pfmt_staging *staging, const char *destination, pfmt_error *error)
{
    struct stat existing;
    *staging = (pfmt_staging){destination, .merges = stat(destination, &existing) == 0};
    if (staging->merges && !S_ISDIR(existing.st_mode)) {
        pfmt_error_set(error, PFMT_ERR_USAGE, "name a folder to write into",
                       "the output exists and is not a folder");
        return pfmt_error_locate(error, PFMT_ERR_USAGE, destination);
    }
    /* Either way the hidden folder is on the destination's file system, so renames work. */
    char *parent = staging->merges ? strdup(destination) : pfmt_path_parent(destination);
    staging->hidden = parent ? pfmt_path_temporary(parent) : NULL;
    pfmt_status status = staging->hidden
                             ? pfmt_path_make_folders(parent, PFMT_MODE_EXECUTABLE, error)
                             : pfmt_fail_memory(error);
    if (status == PFMT_OK && mkdir(staging->hidden, PFMT_MODE_EXECUTABLE) != 0)
        status = pfmt_fail_errno(error, "write to the folder", destination);
    free(parent);
    return status;
}

pfmt_status pfmt_staging_check_free(const pfmt_staging *staging, const char *path,
                                    pfmt_error *error)
{
    if (!staging->merges)
        return PFMT_OK;
    char *target;
    if (asprintf(&target, "%s/%.*s", staging->destination, (int)strcspn(path, "/"), path) < 0)
        return pfmt_fail_memory(error);
    struct stat existing;
    pfmt_status status = PFMT_OK;
    if (lstat(target, &existing) == 0)
        status = pfmt_fail_hint(error, PFMT_ERR_USAGE, "remove it, or choose another folder",
                                "this exists already, and will not be replaced");
    pfmt_error_locate(error, status, target);
    free(target);
    return status;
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

pfmt_status pfmt_staging_add_file(const pfmt_staging *staging, pfmt_output *output,
                                  const char *path, mode_t mode, pfmt_error *error)
{
    *output = (pfmt_output){0};
    char *parent = pfmt_path_parent(path);
    char *file = pfmt_path_join(staging->hidden, path);
    pfmt_status status =
        parent && file ? pfmt_staging_add_folder(staging, parent, error) : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = pfmt_output_create(output, file, mode, error);
    free(file);
    free(parent);
    return status;
}

static pfmt_status move_entry(const char *name, const char *from, const char *to, pfmt_error *error)
{
    char *old_path = pfmt_path_join(from, name);
    char *new_path = pfmt_path_join(to, name);
    pfmt_status status = old_path && new_path ? PFMT_OK : pfmt_fail_memory(error);
    if (status == PFMT_OK && rename(old_path, new_path) != 0)
        status = pfmt_fail_errno(error, "create", new_path);
    free(new_path);
    free(old_path);
    return status;
}

static pfmt_status merge(const pfmt_staging *staging, pfmt_error *error)
{
    pfmt_name_set entries;
    pfmt_status status = pfmt_name_set_read(&entries, staging->hidden, error);
    size_t moved = 0;
    while (status == PFMT_OK && moved < entries.count) {
        const char *name = entries.names[moved];
        status = pfmt_staging_check_free(staging, name, error);
        if (status == PFMT_OK)
            status = move_entry(name, staging->hidden, staging->destination, error);
        moved += status == PFMT_OK;
    }
    while (status != PFMT_OK && moved > 0)
        move_entry(entries.names[--moved], staging->destination, staging->hidden, NULL);
    pfmt_name_set_release(&entries);
    return status;
}

pfmt_status pfmt_staging_commit(const pfmt_staging *staging, pfmt_error *error)
{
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
    free(staging->hidden);
    *staging = (pfmt_staging){0};
}
