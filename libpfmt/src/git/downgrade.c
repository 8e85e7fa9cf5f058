#include "git/downgrade.h"

#include "git/content.h"

#include <unistd.h>

static const pfmt_rule downgrade_rule = {
    "downgrade",
    PFMT_SEVERITY_ERROR,
    PFMT_VERDICT_REFUSED,
    false,
    "A model has a lower key version than the one that it replaces.",
    "move it to the key's newest version with `pfmt rekey`"};

static const json_t *signer_of(const json_t *file)
{
    return json_object_get(json_object_get(file, "model"), "signer");
}

/* Leaves run->reader NULL if the file is no .pdm, or one too broken to have a version. */
static pfmt_status open_earlier(session *run, const tree_change *earlier, const git_oid *base)
{
    content opened;
    pfmt_reader_free(run->reader);
    run->reader = NULL;
    TRY(content_open(&opened, &run->repo, &earlier->before.id, base));
    const pfmt_status status =
        pfmt_reader_inspect(&run->reader, content_path_of(&opened).text, NULL, NULL, &run->error);
    close(opened.descriptor);
    return status == PFMT_ERR_MEMORY || status == PFMT_ERR_IO ? status : PFMT_OK;
}

/* A file that only moved is no downgrade of a newer one that went away. */
static bool only_moved(const tree_changes *changes, const char *path)
{
    for (size_t to = 0; to < changes->count; to++)
        for (size_t from = 0; strcmp(changes->items[to].path, path) == 0 && from < changes->count;
             from++)
            if (git_oid_equal(&changes->items[from].before.id, &changes->items[to].after.id))
                return true;
    return false;
}

static void compare(session *run, json_t *file, bool has_same_path, const char *earlier_path)
{
    const pfmt_model_info *earlier = pfmt_reader_model(run->reader);
    const double version = report_number(signer_of(file), "key_version");
    if (strcmp(report_string(signer_of(file), "key_id"), earlier->key_id) == 0 &&
        version < earlier->key_version &&
        (has_same_path ||
         strcmp(report_string(json_object_get(file, "model"), "name"), earlier->name) == 0))
        reporting_find(run, file, &downgrade_rule, NULL,
                       "its key version is %.0f, but %s had version %u", version, earlier_path,
                       earlier->key_version);
}

static pfmt_status check_against(session *run, json_t *files, const tree_changes *changes,
                                 const tree_change *earlier, const git_oid *base)
{
    const char *path, *ending = strrchr(earlier->path, '.');
    json_t *file;
    pfmt_status status = PFMT_OK;
    bool is_open = false;
    json_object_foreach (files, path, file) {
        const bool has_same_path = strcmp(path, earlier->path) == 0;
        if (!signer_of(file) || (!has_same_path && (!ending || strcmp(ending, ".pdm") != 0 ||
                                                    only_moved(changes, path))))
            continue;
        status = is_open ? status : open_earlier(run, earlier, base);
        is_open = true;
        if (status == PFMT_ERR_ABSENT)
            reporting_find(run, file, pfmt_rule_for_error(&run->error), run->error.hint,
                           "its key version cannot be compared with that of %s in the base: %s",
                           earlier->path, run->error.message);
        else if (run->reader)
            compare(run, file, has_same_path, earlier->path);
    }
    return status == PFMT_ERR_MEMORY || status == PFMT_ERR_IO ? status : PFMT_OK;
}

pfmt_status versions_check(session *run, json_t *files, const tree_changes *changes,
                           const git_oid *base)
{
    for (size_t index = 0; index < changes->count; index++)
        if (tree_file_is_blob(changes->items[index].before))
            TRY(check_against(run, files, changes, &changes->items[index], base));
    return PFMT_OK;
}
