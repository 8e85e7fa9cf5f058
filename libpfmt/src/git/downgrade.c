#include "git/range_check.h"

#include "core/container/seals.h"
#include "git/content.h"

#include <inttypes.h>

static bool ends_the_check(pfmt_status status)
{
    return status == PFMT_ERR_MEMORY || status == PFMT_ERR_IO;
}

pfmt_status pfmt_git_inspect(pfmt_reader **reader, pfmt_checker *checker, const git_oid *blob,
                             const char *path, const git_oid *commit)
{
    pfmt_git_content opened;
    *reader = NULL;
    PFMT_TRY(pfmt_git_content_open(&opened, &checker->repo, blob, path, commit));
    const pfmt_status status =
        pfmt_is_seal_name(path)
            ? pfmt_seal_open_alone(reader, &opened.input, NULL, NULL, &checker->error)
            : pfmt_reader_take(reader, &opened.input, 1, &(pfmt_open_options){.inspect = true},
                               &checker->error);
    return ends_the_check(status) ? status : PFMT_OK;
}

static const pfmt_git_change *find_change(const pfmt_git_changes *changes, const char *path)
{
    for (size_t index = 0; index < changes->count; index++)
        if (strcmp(changes->items[index].path, path) == 0)
            return &changes->items[index];
    return NULL;
}

/* A file that stayed or only moved is no downgrade of a newer one that went away. */
static bool brings_new_content(const pfmt_git_changes *changes, const char *path)
{
    const pfmt_git_change *change = find_change(changes, path);
    for (size_t from = 0; change && from < changes->count; from++)
        if (git_oid_equal(&changes->items[from].before.id, &change->after.id))
            return false;
    return change != NULL;
}

static bool has_successor(const pfmt_entry_set *files, const pfmt_model_info *earlier)
{
    for (size_t index = 0; index < files->count; index++)
        if (pfmt_same_text(files->items[index]->model.name, earlier->name) &&
            files->items[index]->model.release >= earlier->release)
            return true;
    return false;
}

/*
 * Releases of one model may lie side by side, as a stable one and a trial do. So a file at another
 * path stands for the earlier one only if it is added, and no file follows the earlier one.
 */
static void compare_releases(pfmt_entry *file, const pfmt_model_info *earlier,
                             const char *earlier_path, const pfmt_entry_set *files,
                             const pfmt_git_changes *changes)
{
    const bool replaces =
        strcmp(file->info.path, earlier_path) == 0 ||
        (strcmp(file->model.name, earlier->name) == 0 &&
         !find_change(changes, file->info.path)->before.mode && !has_successor(files, earlier));
    if (replaces && file->model.release < earlier->release)
        pfmt_entry_add_message(
            file, PFMT_RULE_DOWNGRADE,
            pfmt_is_seal_name(file->info.path)
                ? "to roll back, give it a higher number with `pfmt seal PATH --release N`"
                : "to roll back, give it a higher number with `pfmt rekey FILE --release N -o NEW`",
            "it is release %" PRIu64 "%s, but %s was release %" PRIu64, file->model.release,
            file->model.release ? "" : " (it has no number)", earlier_path, earlier->release);
}

static void compare_versions(pfmt_entry *file, const pfmt_model_info *earlier,
                             const char *earlier_path)
{
    const bool is_same_model =
        strcmp(file->info.path, earlier_path) == 0 || strcmp(file->model.name, earlier->name) == 0;
    if (is_same_model && strcmp(file->model.key_id, earlier->key_id) == 0 &&
        file->model.key_version < earlier->key_version)
        pfmt_entry_add_message(file, PFMT_RULE_DOWNGRADE,
                               pfmt_is_seal_name(file->info.path)
                                   ? "run `pfmt seal` again, with the key's newest version"
                                   : NULL,
                               "its key version is %u, but %s had version %u",
                               file->model.key_version, earlier_path, earlier->key_version);
}

static bool may_replace(const pfmt_entry *file, const pfmt_git_change *earlier,
                        const pfmt_git_changes *changes)
{
    return file->model.name &&
           (strcmp(file->info.path, earlier->path) == 0 ||
            ((pfmt_ends_with(earlier->path, ".pdm") || pfmt_is_seal_name(earlier->path)) &&
             brings_new_content(changes, file->info.path)));
}

static pfmt_status check_against(pfmt_checker *checker, const pfmt_entry_set *files,
                                 const pfmt_git_changes *changes, const pfmt_git_change *earlier,
                                 const git_oid *base)
{
    const pfmt_error *error = &checker->error;
    pfmt_reader *reader = NULL;
    pfmt_status status = PFMT_OK;
    bool is_open = false;
    for (size_t index = 0; index < files->count; index++) {
        pfmt_entry *file = files->items[index];
        if (!may_replace(file, earlier, changes))
            continue;
        status = is_open
                     ? status
                     : pfmt_git_inspect(&reader, checker, &earlier->before.id, earlier->path, base);
        is_open = true;
        if (status == PFMT_ERR_ABSENT && checker->skips_absent_lfs)
            checker->skipped_count++;
        else if (status == PFMT_ERR_ABSENT)
            pfmt_entry_add_message(
                file, pfmt_rule_number_for(error), error->hint,
                "its key version and release cannot be compared with those of %s in the base: %s",
                earlier->path, error->message);
        if (!reader)
            continue;
        compare_versions(file, pfmt_reader_model(reader), earlier->path);
        compare_releases(file, pfmt_reader_model(reader), earlier->path, files, changes);
    }
    pfmt_reader_free(reader);
    return ends_the_check(status) ? status : PFMT_OK;
}

pfmt_status pfmt_check_downgrades(pfmt_checker *checker, const pfmt_entry_set *files,
                                  const pfmt_git_changes *changes, const git_oid *base)
{
    for (size_t index = 0; index < changes->count; index++)
        if (pfmt_git_file_is_blob(changes->items[index].before))
            PFMT_TRY(check_against(checker, files, changes, &changes->items[index], base));
    return PFMT_OK;
}
