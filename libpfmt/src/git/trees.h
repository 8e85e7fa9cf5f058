/* The files in which two trees differ. */
#ifndef PFMT_GIT_TREES_H
#define PFMT_GIT_TREES_H

#include "git/repository.h"

/* A blob, a link or a submodule. Where a tree has none under a path, `mode` is 0. */
typedef struct {
    git_oid id;
    git_filemode_t mode;
} pfmt_git_file;

typedef struct {
    char *path;
    pfmt_git_file before, after;
} pfmt_git_change;

/* A zeroed list is empty. */
typedef struct {
    pfmt_git_change *items;
    size_t count;
} pfmt_git_changes;

/* Looks a tree up, and fetches it if a partial clone lacks it. */
PFMT_MUST_CHECK pfmt_status pfmt_git_load_tree(git_tree **out, const pfmt_repository *repo,
                                               const git_oid *id);

/* The tree of a commit; NULL, which stands for an empty tree, for zeros. */
PFMT_MUST_CHECK pfmt_status pfmt_git_commit_tree(git_tree **out, const pfmt_repository *repo,
                                                 const git_oid *commit);

/* Either tree may be NULL. Folders that are the same are not read. */
PFMT_MUST_CHECK pfmt_status pfmt_git_compare_trees(pfmt_git_changes *changes,
                                                   const pfmt_repository *repo,
                                                   const git_tree *before, const git_tree *after);
void pfmt_git_changes_release(pfmt_git_changes *changes);

/* Drops the changes for which `keeps` is false. */
void pfmt_git_changes_filter(pfmt_git_changes *changes,
                             bool (*keeps)(const void *context, const pfmt_git_change *),
                             const void *context);

/* The mode is 0 if there is no such file, or if a folder on the way cannot be read. */
pfmt_git_file pfmt_git_find_file(const git_tree *tree, const char *path);

static inline bool pfmt_git_file_equal(pfmt_git_file left, pfmt_git_file right)
{
    return left.mode == right.mode && git_oid_equal(&left.id, &right.id);
}

static inline bool pfmt_git_file_is_blob(pfmt_git_file file)
{
    return file.mode == GIT_FILEMODE_BLOB || file.mode == GIT_FILEMODE_BLOB_EXECUTABLE;
}

#endif
