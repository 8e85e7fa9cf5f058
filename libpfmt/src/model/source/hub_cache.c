#include "model/source/hub_cache.h"

#include "core/base/name_list.h"
#include "core/base/name_set.h"
#include "core/base/path.h"
#include "core/base/text.h"

#define MAX_REFERENCE_SIZE 256
#define HEX_DIGITS "0123456789abcdef"

/*
 * Any folder can contain "snapshots", so a folder counts as a cache only if it holds nothing but
 * what Hugging Face's client writes.
 */
static bool is_cache(const pfmt_name_set *children)
{
    for (size_t index = 0; index < children->count; index++) {
        const char *name = children->names[index];
        if (name[0] != '.' && strcmp(name, "snapshots") != 0 && strcmp(name, "blobs") != 0 &&
            strcmp(name, "refs") != 0 && strcmp(name, "trees") != 0)
            return false;
    }
    return pfmt_name_set_has(children, "snapshots") && children->count > 1;
}

/* Sets `commit` to the snapshot that refs/main names. Otherwise `commit` is unchanged. */
static pfmt_status follow_main(const char **commit, const pfmt_name_set *snapshots,
                               const char *root, pfmt_error *error)
{
    void *bytes = NULL;
    pfmt_bytes text;
    char *path = pfmt_path_join(root, "refs/main");
    const pfmt_status status =
        path ? pfmt_text_read(&bytes, &text, path, MAX_REFERENCE_SIZE, NULL) : PFMT_ERR_MEMORY;
    const pfmt_bytes named = status == PFMT_OK ? pfmt_text_take_line(&text) : (pfmt_bytes){0};
    for (size_t index = 0; index < snapshots->count; index++)
        if (pfmt_bytes_equal(named, snapshots->names[index]))
            *commit = snapshots->names[index];
    free(bytes);
    free(path);
    return status == PFMT_ERR_MEMORY ? pfmt_fail_memory(error) : PFMT_OK;
}

static pfmt_status choose_snapshot(char **out, const char *root, const char *folder,
                                   const pfmt_name_set *snapshots, pfmt_job *job, pfmt_error *error)
{
    const char *commit = NULL, *last = NULL;
    pfmt_name_list others = {0};
    PFMT_TRY(follow_main(&commit, snapshots, root, error));
    for (size_t index = 0; index < snapshots->count; index++) {
        const char *name = snapshots->names[index];
        if (name[0] == '.' || name == commit)
            continue;
        if (name[strspn(name, HEX_DIGITS)] != '\0')
            return PFMT_OK;
        pfmt_name_list_add(&others, pfmt_bytes_of(last = name));
    }
    if (!commit && others.count > 1)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "name one of them, as snapshots/COMMIT",
                              "this cache has several snapshots, and none of main: %s",
                              others.text);
    if (commit)
        pfmt_name_list_report(job, "only the snapshot of main is read, and not these", &others);
    if (!commit && !last)
        return PFMT_OK;
    *out = pfmt_path_join(folder, commit ? commit : last);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}

/* Sets `out` to the snapshot's path. `out` stays NULL if `root` is not a cache folder. */
static pfmt_status find_snapshot(char **out, const char *root, pfmt_job *job, pfmt_error *error)
{
    pfmt_name_set children = {0}, snapshots = {0};
    struct stat state;
    char *folder = pfmt_path_join(root, "snapshots");
    pfmt_status status = folder ? PFMT_OK : pfmt_fail_memory(error);
    if (folder && stat(folder, &state) == 0 && S_ISDIR(state.st_mode))
        status = pfmt_name_set_read(&children, root, error);
    if (status == PFMT_OK && is_cache(&children))
        status = pfmt_name_set_read(&snapshots, folder, error);
    if (status == PFMT_OK && snapshots.count > 0)
        status = choose_snapshot(out, root, folder, &snapshots, job, error);
    pfmt_name_set_release(&snapshots);
    pfmt_name_set_release(&children);
    free(folder);
    return status;
}

pfmt_status pfmt_hub_cache_read_tree(pfmt_tree *tree, const char *root, pfmt_tree_filter filter,
                                     pfmt_job *job, pfmt_error *error)
{
    char *snapshot = NULL;
    *tree = (pfmt_tree){0};
    pfmt_status status = find_snapshot(&snapshot, root, job, error);
    if (status == PFMT_OK)
        status = pfmt_tree_read(tree, snapshot ? snapshot : root, filter, job, error);
    free(snapshot);
    return status;
}
