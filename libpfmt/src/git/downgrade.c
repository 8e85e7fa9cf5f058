#include "git/range_check.h"

#include "core/container/reader.h"
#include "git/content.h"

static bool ends_the_check(pfmt_status status)
{
    return status == PFMT_ERR_MEMORY || status == PFMT_ERR_IO;
}

/* Leaves `*reader` NULL if the file is no .pdm, or is too broken to have a version. */
static pfmt_status open_earlier(pfmt_reader **reader, pfmt_checker *checker,
                                const pfmt_git_change *earlier, const git_oid *base)
{
    pfmt_git_content opened;
    PFMT_TRY(
        pfmt_git_content_open(&opened, &checker->repo, &earlier->before.id, earlier->path, base));
    const pfmt_status status = pfmt_reader_take(
        reader, &opened.input, 1, &(pfmt_open_options){.inspect = true}, &checker->error);
    return ends_the_check(status) ? status : PFMT_OK;
}

/* A file that only moved is no downgrade of a newer one that went away. */
static bool only_moved(const pfmt_git_changes *changes, const char *path)
{
    for (size_t to = 0; to < changes->count; to++)
        for (size_t from = 0; strcmp(changes->items[to].path, path) == 0 && from < changes->count;
             from++)
            if (git_oid_equal(&changes->items[from].before.id, &changes->items[to].after.id))
                return true;
    return false;
}

static void compare(pfmt_entry *file, const pfmt_model_info *earlier, const char *earlier_path)
{
    const bool is_same_model =
        strcmp(file->info.path, earlier_path) == 0 || strcmp(file->model.name, earlier->name) == 0;
    if (is_same_model && strcmp(file->model.key_id, earlier->key_id) == 0 &&
        file->model.key_version < earlier->key_version)
        pfmt_entry_add_message(file, PFMT_RULE_DOWNGRADE, NULL,
                               "its key version is %u, but %s had version %u",
                               file->model.key_version, earlier_path, earlier->key_version);
}

static bool may_replace(const pfmt_entry *file, const pfmt_git_change *earlier,
                        const pfmt_git_changes *changes)
{
    return file->model.name &&
           (strcmp(file->info.path, earlier->path) == 0 ||
            (pfmt_ends_with(earlier->path, ".pdm") && !only_moved(changes, file->info.path)));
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
        status = is_open ? status : open_earlier(&reader, checker, earlier, base);
        is_open = true;
        if (status == PFMT_ERR_ABSENT && checker->skips_absent_lfs)
            checker->skipped_count++;
        else if (status == PFMT_ERR_ABSENT)
            pfmt_entry_add_message(
                file, pfmt_rule_number_for(error), error->hint,
                "its key version cannot be compared with that of %s in the base: %s", earlier->path,
                error->message);
        else if (reader)
            compare(file, pfmt_reader_model(reader), earlier->path);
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
