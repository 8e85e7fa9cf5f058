/* Looks up the files and folders of a mount by their paths. */
#ifndef PFMT_MOUNT_TREE_H
#define PFMT_MOUNT_TREE_H

#include "unpack/folder_plan.h"

typedef struct {
    const char *path;
    const pfmt_planned_file *file; /* NULL for an empty folder */
} pfmt_mount_leaf;

/* Folders that have contents are not listed; they follow from the paths. A zeroed tree is empty. */
typedef struct {
    pfmt_folder_plan plan; /* each file's segments are in the order of the file */
    pfmt_mount_leaf *leaves;
    size_t leaf_count;
} pfmt_mount_tree;

/* Release the tree even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_mount_tree_make(pfmt_mount_tree *tree,
                                                 const pfmt_contents *contents, pfmt_error *error);
void pfmt_mount_tree_release(pfmt_mount_tree *tree);

/* Returns whether the path exists. `*file` is NULL for a folder. The top folder's path is empty. */
bool pfmt_mount_tree_find(const pfmt_planned_file **file, const pfmt_mount_tree *tree,
                          const char *path);

/* Passes each name in a folder to `visit`, and stops if that returns false. Returns its result. */
bool pfmt_mount_tree_list(const pfmt_mount_tree *tree, const char *folder,
                          bool (*visit)(void *context, const char *name, bool is_folder),
                          void *context);

#endif
