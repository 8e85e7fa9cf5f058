/* The files below a path, in a fixed order, with symbolic links followed. */
#ifndef PFMT_PACK_TREE_H
#define PFMT_PACK_TREE_H

#include "base/input.h"
#include "base/job.h"
#include "base/memory.h"

typedef struct {
    const char *path; /* to open it by */
    const char *name; /* to store it under */
    struct stat state;
} pfmt_tree_entry;

/* A zeroed tree is empty. */
typedef struct {
    pfmt_arena arena;
    pfmt_tree_entry *files;
    size_t file_count;
    pfmt_tree_entry *empty_folders;
    size_t empty_folder_count;
} pfmt_tree;

/* A file is a tree of one. What cannot be stored, such as a socket, is an error and not skipped. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_read(pfmt_tree *tree, const char *root, pfmt_job *job,
                                           pfmt_error *error);
void pfmt_tree_release(pfmt_tree *tree);

#endif
