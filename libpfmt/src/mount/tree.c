#include "mount/tree.h"

#include "core/base/path.h"

pfmt_status pfmt_mount_tree_make(pfmt_mount_tree *tree, const pfmt_contents *contents,
                                 pfmt_error *error)
{
    *tree = (pfmt_mount_tree){0};
    PFMT_TRY(pfmt_folder_plan_make(&tree->plan, contents, error));
    tree->leaves =
        pfmt_allocate(tree->plan.file_count + contents->folder_count, sizeof *tree->leaves);
    if (!tree->leaves)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < tree->plan.file_count; index++) {
        const pfmt_planned_file *file = &tree->plan.files[index];
        qsort(file->segments, file->segment_count, sizeof *file->segments, pfmt_extent_compare);
        tree->leaves[tree->leaf_count++] = (pfmt_mount_leaf){file->path, file};
    }
    for (size_t index = 0; index < contents->folder_count; index++)
        tree->leaves[tree->leaf_count++].path = contents->folders[index];
    qsort(tree->leaves, tree->leaf_count, sizeof *tree->leaves, pfmt_path_compare);
    return PFMT_OK;
}

void pfmt_mount_tree_release(pfmt_mount_tree *tree)
{
    free(tree->leaves);
    pfmt_folder_plan_release(&tree->plan);
}

/* Returns the index of the first leaf that does not come before `path`. */
static size_t search(const pfmt_mount_tree *tree, const char *path)
{
    size_t low = 0, high = tree->leaf_count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (pfmt_path_compare(&tree->leaves[middle].path, &path) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Returns the rest of a leaf's path below `folder`, or NULL if there is no such leaf there. */
static const char *path_below(const pfmt_mount_tree *tree, size_t index, const char *folder)
{
    const size_t length = strlen(folder);
    const char *path = index < tree->leaf_count ? tree->leaves[index].path : NULL;
    if (!path || length == 0)
        return path;
    return strncmp(path, folder, length) == 0 && path[length] == '/' ? path + length + 1 : NULL;
}

bool pfmt_mount_tree_find(const pfmt_planned_file **file, const pfmt_mount_tree *tree,
                          const char *path)
{
    const size_t index = search(tree, path);
    const bool is_leaf = index < tree->leaf_count && strcmp(tree->leaves[index].path, path) == 0;
    *file = is_leaf ? tree->leaves[index].file : NULL;
    return is_leaf || !*path || path_below(tree, index, path);
}

bool pfmt_mount_tree_list(const pfmt_mount_tree *tree, const char *folder,
                          bool (*visit)(void *context, const char *name, bool is_folder),
                          void *context)
{
    char name[PFMT_MAX_PATH_SIZE + 1] = "";
    const char *rest;
    for (size_t index = search(tree, folder); (rest = path_below(tree, index, folder)); index++) {
        const size_t length = strcspn(rest, "/");
        if (pfmt_bytes_equal((pfmt_bytes){(const uint8_t *)rest, length}, name))
            continue;
        memcpy(name, rest, length);
        name[length] = '\0';
        if (!visit(context, name, rest[length] || !tree->leaves[index].file))
            return false;
    }
    return true;
}
