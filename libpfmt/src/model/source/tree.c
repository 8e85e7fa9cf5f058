#include "model/source/tree.h"

#include "core/base/name_set.h"
#include "core/base/path.h"
#include "core/container/contents.h"
#include "model/formats/base/word_list.h"
#include "text/utf8.h"

#include <errno.h>
#include <fnmatch.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

/* These hold tokens, local paths and second copies of the files, and no loader reads them. */
#define BOOKKEEPING                                                                   \
    ".git .hg .svn .bzr .jj .dvc .cache .huggingface __pycache__ .ipynb_checkpoints " \
    ".mypy_cache .pytest_cache .ruff_cache "

typedef struct {
    pfmt_tree *tree;
    pfmt_job *job;
    const char *real_root;
    size_t entry_count;
} walker;

/* The folders that enclose the current entry, innermost first. */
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

pfmt_status pfmt_tree_add(pfmt_tree *tree, pfmt_tree_entry file, pfmt_error *error)
{
    if (pfmt_tree_find(tree, file.name))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "two files have the name \"%.200s\"",
                         file.name);
    PFMT_TRY(append(&tree->files, &tree->file_count, file, error));
    return pfmt_name_map_set(&tree->indices, file.name, tree->file_count - 1, error);
}

pfmt_status pfmt_tree_remove(pfmt_tree *tree, const pfmt_tree_entry *file, pfmt_error *error)
{
    pfmt_name_map_remove(&tree->indices, file->name);
    tree->file_count--;
    for (size_t index = (size_t)(file - tree->files); index < tree->file_count; index++) {
        tree->files[index] = tree->files[index + 1];
        PFMT_TRY(pfmt_name_map_set(&tree->indices, tree->files[index].name, index, error));
    }
    return PFMT_OK;
}

bool pfmt_tree_leaves_out(pfmt_tree *tree, const char *name, bool is_folder)
{
    const pfmt_tree_scope scope = tree->filter.scope;
    bool is_hidden = false;
    for (const char *rest = name; *rest; rest += *rest == '/') {
        char part[NAME_MAX + 1];
        snprintf(part, sizeof part, "%.*s", (int)strcspn(rest, "/"), rest);
        rest += strcspn(rest, "/");
        if (pfmt_word_list_has(BOOKKEEPING PFMT_TEMPORARY_PREFIX "* ", part)) {
            pfmt_name_list_add(&tree->left_out, pfmt_bytes_of(name));
            return true;
        }
        is_hidden |= scope == PFMT_TREE_VISIBLE && *part == '.';
    }
    return pfmt_exclusions_match(tree->filter.exclusions, name, is_folder) || is_hidden;
}

pfmt_tree_entry *pfmt_tree_find(const pfmt_tree *tree, const char *name)
{
    const size_t index = pfmt_name_map_get(&tree->indices, name);
    return index != PFMT_NONE ? &tree->files[index] : NULL;
}

static bool starts_with_folder(const char *path, const char *folder, size_t length,
                               const char *subpath)
{
    return strncmp(path, folder, length) == 0 &&
           strncmp(path + length, subpath, strlen(subpath)) == 0;
}

/* Repositories of one cache share the blobs in "blobs/XX/", which a marker file tells apart. */
static bool is_shared_blob(const char *target)
{
    char marker[PATH_MAX + 64];
    const char *name = (const char *)pfmt_path_name(target).data;
    snprintf(marker, sizeof marker, "%.*s../.huggingface-shared-blobs", (int)(name - target),
             target);
    return fnmatch("*/blobs/?\?/*", target, 0) == 0 && access(marker, F_OK) == 0;
}

bool pfmt_link_leads_outside(const char *real_root, const char *path)
{
    char *target = realpath(path, NULL);
    const char *snapshots = strstr(real_root, "/snapshots/");
    const bool is_outside =
        target && !starts_with_folder(target, real_root, strlen(real_root), "/") &&
        fnmatch("*/models--*/blobs/*", target, 0) != 0 &&
        fnmatch("*/models--*/snapshots/*", target, 0) != 0 && !is_shared_blob(target) &&
        !(snapshots &&
          starts_with_folder(target, real_root, (size_t)(snapshots - real_root), "/blobs/"));
    free(target);
    return is_outside;
}

static bool is_outward_link(const walker *self, const char *path)
{
    struct stat link;
    return lstat(path, &link) == 0 && S_ISLNK(link.st_mode) &&
           pfmt_link_leads_outside(self->real_root, path);
}

static pfmt_status visit_child(walker *self, const ancestry *within, const char *name,
                               bool is_regular, pfmt_error *error)
{
    const pfmt_tree_entry *folder = within->folder;
    const size_t length = strlen(folder->path), inner = strlen(folder->name);
    char *path = pfmt_arena_allocate(&self->tree->arena, length + strlen(name) + 2, 1);
    if (!path)
        return pfmt_fail_memory(error);
    char *last = stpcpy(stpcpy(path, folder->path), folder->path[length - 1] == '/' ? "" : "/");
    stpcpy(last, name);

    /* An entry's name points into the end of its path. */
    pfmt_tree_entry child = {path, inner ? path + length - inner : last,
                             .state.st_mode = is_regular ? S_IFREG : 0,
                             .outward_link = folder->outward_link};
    struct stat state;
    const bool is_folder = !is_regular && stat(path, &state) == 0 && S_ISDIR(state.st_mode);
    if (pfmt_tree_leaves_out(self->tree, child.name, is_folder))
        return PFMT_OK;
    if (++self->entry_count > PFMT_MAX_FILES)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "there are more than %d files and folders",
                         PFMT_MAX_FILES);
    if (!is_regular && !child.outward_link && is_outward_link(self, path))
        child.outward_link = child.name;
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
    pfmt_name_set children, others;
    PFMT_TRY(pfmt_name_set_read_with_types(&children, &others, folder->path, error));
    pfmt_status status = PFMT_OK;
    if (children.count == 0 && within)
        status =
            append(&self->tree->empty_folders, &self->tree->empty_folder_count, *folder, error);
    for (size_t index = 0; status == PFMT_OK && index < children.count; index++)
        status = visit_child(self, &(ancestry){folder, within}, children.names[index],
                             !pfmt_name_set_has(&others, children.names[index]), error);
    pfmt_name_set_release(&others);
    pfmt_name_set_release(&children);
    return status;
}

static pfmt_status visit(walker *self, pfmt_tree_entry entry, const ancestry *within,
                         pfmt_error *error)
{
    if (!S_ISREG(entry.state.st_mode) && stat(entry.path, &entry.state) != 0)
        return pfmt_fail_errno(error, "open", entry.path);
    if (!within && S_ISDIR(entry.state.st_mode)) {
        entry.name = "";
        return visit_folder(self, &entry, NULL, error);
    }
    if ((within || self->tree->filter.scope != PFMT_TREE_VISIBLE) &&
        !pfmt_is_text(pfmt_bytes_of(entry.name)))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "rename it", "the name is not UTF-8");
    if (!pfmt_path_is_contained(entry.name))
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the path is longer than %d bytes or %d parts",
                         PFMT_MAX_PATH_SIZE, PFMT_MAX_PATH_DEPTH);
    if (S_ISDIR(entry.state.st_mode))
        return visit_folder(self, &entry, within, error);
    if (!S_ISREG(entry.state.st_mode))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "move it away, or save its content to a file",
                              "this is neither a file nor a folder");
    if (!within)
        self->tree->single_file_folder = pfmt_arena_format(
            &self->tree->arena, "%.*s", (int)(strlen(entry.path) - strlen(entry.name)), entry.path);
    return within || self->tree->single_file_folder
               ? append(&self->tree->files, &self->tree->file_count, entry, error)
               : pfmt_fail_memory(error);
}

/*
 * Regular files are passed to stat() last, so that a folder with too many files is refused quickly.
 */
static pfmt_status walk(walker *self, pfmt_tree_entry top, pfmt_error *error)
{
    PFMT_TRY(visit(self, top, NULL, error));
    for (size_t index = 0; index < self->tree->file_count; index++) {
        pfmt_tree_entry *file = &self->tree->files[index];
        PFMT_TRY(pfmt_name_map_set(&self->tree->indices, file->name, index, error));
        if (file->state.st_nlink > 0)
            continue; /* stat() already ran on this file */
        PFMT_TRY(pfmt_job_advance(self->job, 0, error));
        if (stat(file->path, &file->state) != 0)
            return pfmt_fail_errno(error, "open", file->path);
    }
    return PFMT_OK;
}

pfmt_status pfmt_tree_read(pfmt_tree *tree, const char *root, pfmt_tree_filter filter,
                           pfmt_job *job, pfmt_error *error)
{
    *tree = (pfmt_tree){.filter = filter};
    const pfmt_bytes name = pfmt_path_name(root);
    const pfmt_tree_entry top = {
        tree->root = pfmt_arena_copy(&tree->arena, root),
        pfmt_arena_format(&tree->arena, "%.*s", (int)name.size, name.data)};
    if (!top.path || !top.name)
        return pfmt_fail_memory(error);

    /* realpath() fails for a pipe. The walk continues, so that visit() gives a clearer error. */
    char *real_root = realpath(root, NULL);
    walker self = {tree, job, real_root ? real_root : root};
    const pfmt_status status = pfmt_error_locate(error, walk(&self, top, error), root);
    free(real_root);
    return status;
}

void pfmt_tree_release(pfmt_tree *tree)
{
    for (size_t index = 0; index < tree->file_count; index++)
        if (tree->files[index].held)
            pfmt_input_close(tree->files[index].held);
    pfmt_name_map_release(&tree->indices);
    free(tree->empty_folders);
    free(tree->files);
    pfmt_arena_release(&tree->arena);
    *tree = (pfmt_tree){0};
}

pfmt_status pfmt_tree_open(pfmt_input *input, const pfmt_tree_entry *file, pfmt_error *error)
{
    if (!file->place.input)
        return pfmt_input_open(input, file->path, error);
    const pfmt_extent part = {file->place.offset, (uint64_t)file->state.st_size};
    *input = pfmt_input_window(file->place.input, part, file->path);
    return PFMT_OK;
}

pfmt_status pfmt_tree_read_part(const pfmt_tree_entry *file, pfmt_extent part, void *bytes,
                                pfmt_error *error)
{
    pfmt_input input;
    PFMT_TRY(pfmt_tree_open(&input, file, error));
    pfmt_status status = pfmt_input_read(&input, part, bytes, error);
    if (status == PFMT_OK)
        status = pfmt_input_check_unchanged(&input, &file->state, error);
    pfmt_input_close(&input);
    return status;
}

static pfmt_status add_sibling(pfmt_tree *tree, const char *name, pfmt_error *error)
{
    pfmt_tree_entry file = {
        pfmt_arena_format(&tree->arena, "%s%s", tree->single_file_folder, name)};
    if (!file.path)
        return pfmt_fail_memory(error);
    file.name = file.path + strlen(tree->single_file_folder);
    if (stat(file.path, &file.state) != 0)
        return errno == ENOENT ? PFMT_OK : pfmt_fail_errno(error, "open", file.path);
    if (!S_ISREG(file.state.st_mode) || pfmt_exclusions_match(tree->filter.exclusions, name, false))
        return PFMT_OK;
    char *real_root = realpath(*tree->single_file_folder ? tree->single_file_folder : ".", NULL);
    if (!real_root)
        return pfmt_fail_errno(error, "open", file.path);
    file.outward_link = pfmt_link_leads_outside(real_root, file.path) ? file.name : NULL;
    free(real_root);
    return pfmt_tree_add(tree, file, error);
}

pfmt_status pfmt_tree_require(pfmt_tree_entry **file, pfmt_tree *tree, const char *name,
                              pfmt_error *error)
{
    const pfmt_tree_entry *known = tree->whole ? pfmt_tree_find(tree->whole, name) : NULL;
    if (!pfmt_tree_find(tree, name) && known)
        PFMT_TRY(pfmt_tree_add(tree, *known, error));
    else if (!pfmt_tree_find(tree, name) && tree->single_file_folder)
        PFMT_TRY(add_sibling(tree, name, error));
    *file = pfmt_tree_find(tree, name);
    if (!*file)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "download or copy the whole model again",
                              "it needs the file \"%.200s\", which is missing", name);
    return PFMT_OK;
}

pfmt_status pfmt_tree_hold(const pfmt_input **input, pfmt_tree *tree, const char *name,
                           pfmt_error *error)
{
    pfmt_tree_entry *file;
    PFMT_TRY(pfmt_tree_require(&file, tree, name, error));
    if (!file->held) {
        file->held = pfmt_arena_allocate(&tree->arena, 1, sizeof *file->held);
        PFMT_TRY(file->held ? pfmt_tree_open(file->held, file, error) : pfmt_fail_memory(error));
        pfmt_input_keep(file->held);
    }
    *input = file->held;
    return PFMT_OK;
}
