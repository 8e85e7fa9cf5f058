#include "pack/tree.h"

#include "base/path.h"
#include "container/contents.h"

typedef struct {
    pfmt_tree *tree;
    pfmt_job *job;
    const char *real_root;
    size_t entry_count;
    size_t outward_links;
    const char *first_outward_link;
} walker;

/* The folders that a walk is within, innermost first. */
typedef struct ancestry {
    const pfmt_tree_entry *folder;
    const struct ancestry *outer;
} ancestry;

static pfmt_status visit(walker *self, pfmt_tree_entry entry, const ancestry *within,
                         pfmt_error *error);

static pfmt_status append(pfmt_tree_entry **entries, size_t *count, pfmt_tree_entry entry,
                          pfmt_error *error)
{
    pfmt_tree_entry *added = pfmt_array_append(entries, count, sizeof entry);
    if (!added)
        return pfmt_fail_memory(error);
    *added = entry;
    return PFMT_OK;
}

/* A link can lead to a private file, which the publisher may not mean to publish. */
static void note_outward_link(walker *self, const pfmt_tree_entry *entry)
{
    struct stat link;
    if (lstat(entry->path, &link) != 0 || !S_ISLNK(link.st_mode))
        return;
    char *target = realpath(entry->path, NULL);
    const size_t length = strlen(self->real_root);
    if (target && (strncmp(target, self->real_root, length) != 0 || target[length] != '/') &&
        self->outward_links++ == 0)
        self->first_outward_link = entry->name;
    free(target);
}

static pfmt_status visit_child(walker *self, const ancestry *within, const char *name,
                               pfmt_error *error)
{
    const pfmt_tree_entry *folder = within->folder;
    const char *separator = folder->path[strlen(folder->path) - 1] == '/' ? "" : "/";
    const pfmt_tree_entry child = {
        pfmt_arena_format(&self->tree->arena, "%s%s%s", folder->path, separator, name),
        pfmt_arena_format(&self->tree->arena, "%s%s%s", folder->name, *folder->name ? "/" : "",
                          name),
    };
    if (!child.path || !child.name)
        return pfmt_fail_memory(error);
    if (++self->entry_count > PFMT_MAX_FILES)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "there are more than %d files and folders",
                         PFMT_MAX_FILES);
    note_outward_link(self, &child);
    PFMT_TRY(pfmt_job_advance(self->job, 0, error));
    return pfmt_error_locate(error, visit(self, child, within, error), child.path);
}

static pfmt_status visit_folder(walker *self, const pfmt_tree_entry *folder, const ancestry *within,
                                pfmt_error *error)
{
    for (const ancestry *outer = within; outer; outer = outer->outer)
        if (pfmt_is_same_file(folder->path, &outer->folder->state))
            return pfmt_fail_hint(error, PFMT_ERR_USAGE, "remove the link",
                                  "this leads back to a folder that holds it");
    pfmt_names children;
    PFMT_TRY(pfmt_names_read(&children, folder->path, error));
    pfmt_status status = PFMT_OK;
    if (children.count == 0 && within)
        status =
            append(&self->tree->empty_folders, &self->tree->empty_folder_count, *folder, error);
    for (size_t index = 0; status == PFMT_OK && index < children.count; index++)
        status = visit_child(self, &(ancestry){folder, within}, children.names[index], error);
    pfmt_names_release(&children);
    return status;
}

static pfmt_status visit(walker *self, pfmt_tree_entry entry, const ancestry *within,
                         pfmt_error *error)
{
    if (stat(entry.path, &entry.state) != 0)
        return pfmt_fail_errno(error, "open", entry.path);
    if (!within && S_ISDIR(entry.state.st_mode)) {
        entry.name = "";
        return visit_folder(self, &entry, NULL, error);
    }
    if (!pfmt_is_text((pfmt_bytes){(const uint8_t *)entry.name, strlen(entry.name)}))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "rename it", "the name is not UTF-8");
    if (!pfmt_path_is_contained(entry.name))
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the path is longer than %d bytes or %d parts",
                         PFMT_MAX_PATH_SIZE, PFMT_MAX_PATH_DEPTH);
    if (S_ISDIR(entry.state.st_mode))
        return visit_folder(self, &entry, within, error);
    if (!S_ISREG(entry.state.st_mode))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "move it away, or save its content to a file",
                              "this is neither a file nor a folder");
    return append(&self->tree->files, &self->tree->file_count, entry, error);
}

pfmt_status pfmt_tree_read(pfmt_tree *tree, const char *root, pfmt_job *job, pfmt_error *error)
{
    *tree = (pfmt_tree){0};
    const pfmt_bytes name = pfmt_path_name(root);
    const pfmt_tree_entry top = {
        root, pfmt_arena_format(&tree->arena, "%.*s", (int)name.size, name.data)};
    if (!top.name)
        return pfmt_fail_memory(error);

    /* A pipe's name resolves to nothing, and gets its own message from the visit. */
    char *real_root = realpath(root, NULL);
    walker self = {tree, job, real_root ? real_root : root};
    const pfmt_status status = pfmt_error_locate(error, visit(&self, top, NULL, error), root);
    if (status == PFMT_OK && self.outward_links > 0)
        pfmt_job_notice(job, "followed %zu symbolic link%s out of the folder, first \"%s\"",
                        self.outward_links, self.outward_links > 1 ? "s" : "",
                        self.first_outward_link);
    free(real_root);
    return status;
}

void pfmt_tree_release(pfmt_tree *tree)
{
    free(tree->empty_folders);
    free(tree->files);
    pfmt_arena_release(&tree->arena);
    *tree = (pfmt_tree){0};
}
