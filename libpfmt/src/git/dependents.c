#include "git/dependents.h"

#include "core/base/path.h"
#include "git/content.h"
#include "model/formats/companions.h"
#include "model/formats/file_names.h"
#include "review/audit/text.h"

#include <limits.h>

enum {
    HAS_CHANGES = 1,
    HAS_CHANGED_DATA = 2,
    HAS_LOST_WEIGHTS = 4,
    HAS_CHANGED_COMPONENT = 8, /* a folder in it has gained or lost a file */
};

static const char *name_in(const char *path)
{
    return strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
}

/* The folder keeps its last slash. Longer paths than this are refused when trees are read. */
static const char *folder_of(char folder[PATH_MAX + 1], const char *path)
{
    snprintf(folder, PATH_MAX + 1, "%.*s", (int)(name_in(path) - path), path);
    return folder;
}

static size_t flags_of(const pfmt_dependents *self, const char *path)
{
    char folder[PATH_MAX + 1];
    const size_t flags = pfmt_name_map_get(&self->folders, folder_of(folder, path));
    return flags != PFMT_NONE ? flags : 0;
}

static pfmt_status add_flags(pfmt_dependents *self, const char *path, size_t flags)
{
    char folder[PATH_MAX + 1];
    return pfmt_name_map_set(&self->folders, folder_of(folder, path), flags | flags_of(self, path),
                             &self->wanted->checker->error);
}

pfmt_status pfmt_dependents_note_change(pfmt_dependents *self, const pfmt_git_change *change)
{
    pfmt_checker *checker = self->wanted->checker;
    const char *name = name_in(change->path);
    const bool is_gone = !pfmt_git_file_is_blob(change->after);
    /* Exporters name such data after the model, or after a tensor. */
    const bool may_be_data = strstr(name, "data") || strstr(name, "weight") ||
                             pfmt_ends_with(name, ".bin") || !strchr(name, '.');
    /* The content of a file that is gone, or that another job checks, is not known here. */
    const bool is_unseen = is_gone || !pfmt_report_takes(checker->report, change->path);
    PFMT_TRY(pfmt_name_map_set(&self->changed_paths, change->path, 0, &checker->error));
    if (name > change->path && (is_gone || !change->before.mode)) {
        char folder[PATH_MAX + 1];
        snprintf(folder, sizeof folder, "%.*s", (int)(name - change->path - 1), change->path);
        PFMT_TRY(add_flags(self, folder, HAS_CHANGED_COMPONENT));
    }
    return add_flags(self, change->path,
                     HAS_CHANGES | (is_unseen && may_be_data ? HAS_CHANGED_DATA : 0) |
                         (is_gone && pfmt_is_model_name(name) ? HAS_LOST_WEIGHTS : 0));
}

pfmt_status pfmt_dependents_note_data(pfmt_dependents *self, const char *path)
{
    return add_flags(self, path, HAS_CHANGED_DATA);
}

/* A pipeline's index is checked against all the files of its components, changed or not. */
static pfmt_status list_components(const pfmt_dependents *self, pfmt_audit *audit,
                                   const git_tree *tree, const char *folder)
{
    const pfmt_repository *repo = &self->wanted->checker->repo;
    pfmt_git_changes all = {0};
    pfmt_status status = pfmt_git_compare_trees(&all, repo, NULL, tree);
    for (size_t index = 0; status == PFMT_OK && index < all.count; index++) {
        char path[2 * PATH_MAX + 1];
        snprintf(path, sizeof path, "%s%s", folder, all.items[index].path);
        status = pfmt_name_set_add(&audit->scope.unlisted, path, repo->error);
    }
    pfmt_git_changes_release(&all);
    return status;
}

static pfmt_status list_folder(const pfmt_dependents *self, pfmt_audit *audit, const char *folder,
                               bool has_changes)
{
    const pfmt_repository *repo = &self->wanted->checker->repo;
    git_object *inner = NULL;
    if (*folder && git_object_lookup_bypath(&inner, (const git_object *)self->wanted->tree, folder,
                                            GIT_OBJECT_TREE) != 0)
        return PFMT_OK;
    const git_tree *tree = inner ? (const git_tree *)inner : self->wanted->tree;
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < git_tree_entrycount(tree); index++) {
        const git_tree_entry *entry = git_tree_entry_byindex(tree, index);
        const char *name = git_tree_entry_name(entry);
        char path[PATH_MAX + NAME_MAX];
        const bool is_pipeline = pfmt_is_pipeline_index(name);
        if (!is_pipeline && !(has_changes && pfmt_may_need_other_files(name)))
            continue;
        snprintf(path, sizeof path, "%s%s", folder, name);
        if (pfmt_git_file_is_blob((pfmt_git_file){.mode = git_tree_entry_filemode(entry)}) &&
            !pfmt_git_rules_ignore(self->wanted->rules, path))
            status = pfmt_audit_add(audit, path, NULL, repo->error);
        if (status == PFMT_OK && is_pipeline)
            status = list_components(self, audit, tree, folder);
    }
    git_object_free(inner);
    return status;
}

pfmt_status pfmt_dependents_list(const pfmt_dependents *self, pfmt_audit *audit)
{
    for (const char *folder = NULL; (folder = pfmt_name_map_next(&self->folders, folder));)
        PFMT_TRY(list_folder(self, audit, folder, flags_of(self, folder) & HAS_CHANGES));
    return PFMT_OK;
}

/* An index whose content is absent counts as affected, so that its check says why. */
static pfmt_status names_changed_file(bool *is_affected, const pfmt_dependents *self,
                                      const char *path)
{
    const pfmt_file_check *wanted = self->wanted;
    pfmt_error *error = &wanted->checker->error;
    const pfmt_git_file file = pfmt_git_find_file(wanted->tree, path);
    pfmt_git_content opened;
    pfmt_name_set shards = {0};
    pfmt_status status =
        pfmt_git_content_open(&opened, &wanted->checker->repo, &file.id, path, &wanted->commit);
    if (status == PFMT_OK)
        status = pfmt_companions_list(&shards, &opened.input, name_in(path), error);
    *is_affected = status == PFMT_ERR_ABSENT;
    for (size_t index = 0; index < shards.count; index++) {
        char shard[PFMT_MAX_PATH_SIZE + 1];
        *is_affected |= pfmt_path_resolve(shard, path, shards.names[index], NULL) == PFMT_OK &&
                        pfmt_name_map_has(&self->changed_paths, shard);
    }
    pfmt_name_set_release(&shards);
    pfmt_input_close(&opened.input);
    return pfmt_is_input_error(status) ? PFMT_OK : status;
}

pfmt_status pfmt_dependents_is_affected(bool *is_affected, const pfmt_dependents *self,
                                        const char *path)
{
    if (pfmt_is_index_name(path))
        return names_changed_file(is_affected, self, path);
    *is_affected =
        flags_of(self, path) & (pfmt_is_pipeline_index(path)          ? HAS_CHANGED_COMPONENT
                                : pfmt_name_suggests_data_files(path) ? HAS_CHANGED_DATA
                                                                      : HAS_LOST_WEIGHTS);
    return PFMT_OK;
}

void pfmt_dependents_release(pfmt_dependents *self)
{
    pfmt_name_map_release(&self->changed_paths);
    pfmt_name_map_release(&self->folders);
}
