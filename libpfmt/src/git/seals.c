#include "git/seals.h"

#include "core/container/seals.h"
#include "core/trust/sidecar.h"
#include "git/range_check.h"
#include "model/formats/base/name_pattern.h"
#include "review/audit/subject.h"

#include <limits.h>

/* Longer paths than PATH_MAX are refused when trees are read. */
typedef struct {
    char text[3 * PATH_MAX];
} git_path;

static git_path join(const char *start, size_t length, const char *ending)
{
    git_path path;
    snprintf(path.text, sizeof path.text, "%.*s%s", (int)length, start, ending);
    return path;
}

static git_path without(const char *path, const char *ending)
{
    return join(path, strlen(path) - (pfmt_ends_with(path, ending) ? strlen(ending) : 0), "");
}

static git_path key_of(const char *seal, const char *path)
{
    git_path key;
    snprintf(key.text, sizeof key.text, "%.*s//%.*s", PATH_MAX, seal, PATH_MAX, path);
    return key;
}

static size_t folder_length(const char *path)
{
    return (size_t)(pfmt_base_name(path) - path);
}

static bool is_checked(const pfmt_file_check *wanted, const char *path)
{
    return pfmt_git_file_is_blob(pfmt_git_find_file(wanted->tree, path)) &&
           !pfmt_git_rules_ignore(wanted->rules, path);
}

/* Gives NULL if the tree has no such folder. */
static pfmt_status load_folder(git_tree **out, const pfmt_file_check *wanted, const char *folder)
{
    const pfmt_repository *repo = &wanted->checker->repo;
    *out = NULL;
    if (wanted->tree && git_tree_dup(out, (git_tree *)wanted->tree) != 0)
        return pfmt_fail_memory(repo->error);
    for (const char *slash; *out && (slash = strchr(folder, '/')); folder = slash + 1) {
        git_tree *outer = *out;
        const git_tree_entry *entry =
            git_tree_entry_byname(outer, join(folder, (size_t)(slash - folder), "").text);
        *out = NULL;
        const pfmt_status status = entry && git_tree_entry_type(entry) == GIT_OBJECT_TREE
                                       ? pfmt_git_load_tree(out, repo, git_tree_entry_id(entry))
                                       : PFMT_OK;
        git_tree_free(outer);
        PFMT_TRY(status);
    }
    return PFMT_OK;
}

pfmt_status pfmt_git_list_folder(pfmt_name_set *names, const pfmt_file_check *wanted,
                                 const char *folder)
{
    git_tree *tree;
    pfmt_status status = load_folder(&tree, wanted, folder);
    for (size_t index = 0; status == PFMT_OK && tree && index < git_tree_entrycount(tree);
         index++) {
        const git_tree_entry *entry = git_tree_entry_byindex(tree, index);
        const char *name = git_tree_entry_name(entry);
        const char *mark = git_tree_entry_type(entry) == GIT_OBJECT_TREE ? "/" : "";
        status =
            pfmt_name_set_add(names, join(name, strlen(name), mark).text, &wanted->checker->error);
    }
    git_tree_free(tree);
    return status;
}

/* Reading a seal may mean a download, so those of files that need no others are passed over. */
static bool may_cover_others(const char *seal)
{
    return pfmt_is_seal_name(seal) &&
           (strstr(pfmt_base_name(seal), "-of-") ||
            !PFMT_NAME_IS(seal, "*.gguf" PFMT_SEAL_SUFFIX, "*.safetensors" PFMT_SEAL_SUFFIX));
}

static pfmt_status search_folder(const pfmt_name_set **seals, pfmt_git_seals *self,
                                 const char *folder)
{
    pfmt_error *error = &self->wanted->checker->error;
    if (pfmt_name_map_has(&self->folders, folder)) {
        *seals = &self->lists[pfmt_name_map_get(&self->folders, folder)];
        return PFMT_OK;
    }
    PFMT_TRY(PFMT_PUSH(self->lists, self->list_count, error, (pfmt_name_set){0}));
    pfmt_name_set names = {0}, *found = &self->lists[self->list_count - 1];
    pfmt_status status = pfmt_git_list_folder(&names, self->wanted, folder);
    for (size_t index = 0; status == PFMT_OK && index < names.count; index++) {
        const git_path path = join(folder, strlen(folder), names.names[index]);
        if (may_cover_others(path.text) && is_checked(self->wanted, path.text))
            status = pfmt_name_set_add(found, path.text, error);
    }
    pfmt_name_set_release(&names);
    *seals = found;
    return status ? status : pfmt_name_map_set(&self->folders, folder, self->list_count - 1, error);
}

/* Adds the paths that a seal lists. Fails as absent if its content in Git LFS is. */
static pfmt_status read_claims(pfmt_name_set *paths, const pfmt_file_check *wanted,
                               const char *seal, const git_oid *blob, const git_oid *commit)
{
    pfmt_reader *reader;
    const pfmt_file_info *file;
    pfmt_status status = pfmt_git_inspect(&reader, wanted->checker, blob, seal, commit);
    for (size_t index = 0; status == PFMT_OK && reader && (file = pfmt_reader_file(reader, index));
         index++) {
        const git_path path = index == 0 && !pfmt_is_folder_seal_name(seal)
                                  ? without(seal, PFMT_SEAL_SUFFIX)
                                  : join(seal, folder_length(seal), file->path);
        status = pfmt_name_set_add(paths, path.text, &wanted->checker->error);
    }
    pfmt_reader_free(reader);
    return status == PFMT_ERR_ABSENT || !pfmt_is_input_error(status) ? status : PFMT_OK;
}

/* A seal whose content is absent may cover anything. Its entry then is "not checked". */
static pfmt_status claims(bool *is_so, pfmt_git_seals *self, const char *seal, const char *path)
{
    const pfmt_file_check *wanted = self->wanted;
    pfmt_error *error = &wanted->checker->error;
    if (!pfmt_name_map_has(&self->read, seal)) {
        const pfmt_git_file file = pfmt_git_find_file(wanted->tree, seal);
        pfmt_name_set paths = {0};
        pfmt_status status = read_claims(&paths, wanted, seal, &file.id, &wanted->commit);
        if (status == PFMT_OK || status == PFMT_ERR_ABSENT)
            status = pfmt_name_map_set(&self->read, seal, status == PFMT_ERR_ABSENT, error);
        for (size_t index = 0; status == PFMT_OK && index < paths.count; index++)
            status =
                pfmt_name_map_add(&self->covered, key_of(seal, paths.names[index]).text, error);
        pfmt_name_set_release(&paths);
        PFMT_TRY(status);
    }
    *is_so = pfmt_name_map_get(&self->read, seal) ||
             pfmt_name_map_has(&self->covered, key_of(seal, path).text);
    return PFMT_OK;
}

/* Adds the seals that mind what lies at `path`: its own, its folders', and those that list it. */
static pfmt_status find_seals(pfmt_name_set *found, pfmt_git_seals *self, const char *path)
{
    pfmt_error *error = &self->wanted->checker->error;
    const git_path own = join(path, strlen(path), PFMT_SEAL_SUFFIX);
    if (is_checked(self->wanted, own.text))
        PFMT_TRY(pfmt_name_set_add(found, own.text, error));
    for (const char *rest = path; rest; rest = strchr(rest, '/') ? strchr(rest, '/') + 1 : NULL) {
        const pfmt_name_set *seals;
        PFMT_TRY(search_folder(&seals, self, join(path, (size_t)(rest - path), "").text));
        for (size_t index = 0; index < seals->count; index++) {
            bool minds = pfmt_is_folder_seal_name(seals->names[index]);
            if (!minds)
                PFMT_TRY(claims(&minds, self, seals->names[index], path));
            if (minds)
                PFMT_TRY(pfmt_name_set_add(found, seals->names[index], error));
        }
    }
    return PFMT_OK;
}

pfmt_status pfmt_git_seals_cover(bool *is_covered, pfmt_git_seals *self, const char *path)
{
    pfmt_name_set seals = {0};
    pfmt_status status = find_seals(&seals, self, path);
    *is_covered = false;
    for (size_t index = 0; status == PFMT_OK && !*is_covered && index < seals.count; index++)
        status = claims(is_covered, self, seals.names[index], path);
    pfmt_name_set_release(&seals);
    return status;
}

static pfmt_status list_below(pfmt_name_set *paths, const pfmt_file_check *wanted,
                              const char *folder)
{
    const pfmt_repository *repo = &wanted->checker->repo;
    pfmt_git_changes all = {0};
    git_tree *tree;
    PFMT_TRY(load_folder(&tree, wanted, folder));
    pfmt_status status = pfmt_git_compare_trees(&all, repo, NULL, tree);
    for (size_t index = 0; status == PFMT_OK && index < all.count; index++)
        status = pfmt_name_set_add(paths, join(folder, strlen(folder), all.items[index].path).text,
                                   repo->error);
    pfmt_git_changes_release(&all);
    git_tree_free(tree);
    return status;
}

/* Adds the files that must be signed, and that the seal has covered only before the change. */
static pfmt_status find_uncovered(pfmt_name_set *due, pfmt_git_seals *self,
                                  const pfmt_git_change *seal)
{
    const pfmt_file_check *wanted = self->wanted;
    pfmt_name_set paths = {0};
    pfmt_status status = read_claims(&paths, wanted, seal->path, &seal->before.id, &(git_oid){0});
    if (status == PFMT_ERR_ABSENT)
        status = list_below(&paths, wanted, join(seal->path, folder_length(seal->path), "").text);
    for (size_t index = 0; status == PFMT_OK && index < paths.count; index++) {
        const char *path = paths.names[index];
        bool is_covered = true;
        if (pfmt_git_rules_want_signed(wanted->rules, path) && is_checked(wanted, path))
            status = pfmt_git_seals_cover(&is_covered, self, path);
        if (status == PFMT_OK && !is_covered)
            status = pfmt_name_set_add(due, path, &wanted->checker->error);
    }
    pfmt_name_set_release(&paths);
    return status;
}

static pfmt_status find_due(pfmt_name_set *due, pfmt_git_seals *self, const pfmt_git_change *change)
{
    const pfmt_file_check *wanted = self->wanted;
    /* In an earlier commit, a seal may lag behind the files that need none. */
    if (wanted->tip)
        return pfmt_git_rules_want_signed(wanted->rules, change->path)
                   ? find_seals(due, self, change->path)
                   : PFMT_OK;
    const git_path seal = without(change->path, PFMT_SIDECAR_SUFFIX);
    if (pfmt_is_seal_name(seal.text) && is_checked(wanted, seal.text))
        PFMT_TRY(pfmt_name_set_add(due, seal.text, &wanted->checker->error));
    if (pfmt_is_seal_name(change->path) && pfmt_git_file_is_blob(change->before) &&
        json_object_get(wanted->rules->settings, "signed"))
        PFMT_TRY(find_uncovered(due, self, change));
    return find_seals(due, self, change->path);
}

pfmt_status pfmt_git_seals_list(pfmt_git_seals *self, pfmt_audit *audit,
                                const pfmt_git_changes *changes)
{
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < changes->count; index++) {
        pfmt_name_set due = {0};
        status = find_due(&due, self, &changes->items[index]);
        for (size_t at = 0; status == PFMT_OK && at < due.count; at++)
            status = pfmt_audit_add(audit, due.names[at], NULL, &self->wanted->checker->error);
        pfmt_name_set_release(&due);
    }
    return status;
}

void pfmt_git_seals_release(pfmt_git_seals *self)
{
    for (size_t index = 0; index < self->list_count; index++)
        pfmt_name_set_release(&self->lists[index]);
    free(self->lists);
    pfmt_name_map_release(&self->folders);
    pfmt_name_map_release(&self->read);
    pfmt_name_map_release(&self->covered);
}

pfmt_status pfmt_git_open_seal(pfmt_reader **out, const char *path, const pfmt_runtime *runtime,
                               pfmt_error *error)
{
    return pfmt_seal_read_alone(out, path, NULL, runtime, error);
}
