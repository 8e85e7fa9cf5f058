/* The files in which two trees differ. */
#ifndef PFMT_GIT_TREES_H
#define PFMT_GIT_TREES_H

#include "git/repository.h"

/* A blob, a link or a submodule. Where a tree has none under a path, `mode` is 0. */
typedef struct {
    git_oid id;
    git_filemode_t mode;
} tree_file;

typedef struct {
    char *path;
    tree_file before, after;
} tree_change;

/* A zeroed list is empty. */
typedef struct {
    tree_change *items;
    size_t count;
    size_t capacity;
} tree_changes;

/* Either tree may be NULL. Folders that are the same are not read. */
PFMT_MUST_CHECK pfmt_status trees_compare(tree_changes *changes, const repository *repo,
                                          const git_tree *before, const git_tree *after);
void tree_changes_release(tree_changes *changes);

/* Drops the changes for which `keeps` is false. */
void tree_changes_filter(tree_changes *changes,
                         bool (*keeps)(const void *context, const tree_change *),
                         const void *context);

/* Where a folder on the way cannot be read, there is none. */
tree_file tree_find(const git_tree *tree, const char *path);

static inline bool tree_file_equal(tree_file left, tree_file right)
{
    return left.mode == right.mode && git_oid_equal(&left.id, &right.id);
}

static inline bool tree_file_is_blob(tree_file file)
{
    return file.mode == GIT_FILEMODE_BLOB || file.mode == GIT_FILEMODE_BLOB_EXECUTABLE;
}

#endif
