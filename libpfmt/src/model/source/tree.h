/* The files of a folder or an archive, in a fixed order, with links followed. */
#ifndef PFMT_MODEL_SOURCE_TREE_H
#define PFMT_MODEL_SOURCE_TREE_H

#include "core/base/job.h"
#include "core/base/json.h"
#include "core/base/memory.h"
#include "core/base/name_map.h"
#include "model/formats/spill.h"

typedef struct {
    const char *path; /* to open it by, or to name a member by in messages */
    const char *name; /* to store it under */
    struct stat state;
    pfmt_place place; /* of an archive's member */
    pfmt_input *held; /* while the tree keeps it open */
} pfmt_tree_entry;

/* A zeroed tree is empty. */
typedef struct pfmt_tree {
    pfmt_arena arena;
    pfmt_tree_entry *files;
    size_t file_count;
    pfmt_tree_entry *empty_folders;
    size_t empty_folder_count;
    pfmt_name_map indices; /* of the files, by name */

    /* A tree can grow by the files that are asked for: from a larger tree, or from a folder. */
    const struct pfmt_tree *whole;
    const char *lone_folder; /* that of the file, if one file was named */
} pfmt_tree;

typedef enum {
    PFMT_TREE_ALL,
    PFMT_TREE_VISIBLE, /* without names that start with a dot, such as .git */
} pfmt_tree_scope;

/* A file is a tree of one. What cannot be stored, such as a socket, is an error and not skipped. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_read(pfmt_tree *tree, const char *root, pfmt_tree_scope scope,
                                           pfmt_job *job, pfmt_error *error);
void pfmt_tree_release(pfmt_tree *tree);

PFMT_MUST_CHECK pfmt_status pfmt_tree_add(pfmt_tree *tree, pfmt_tree_entry file, pfmt_error *error);

/* NULL if there is none. An entry lasts until the next one is added. */
pfmt_tree_entry *pfmt_tree_find(const pfmt_tree *tree, const char *name);

/* For a short look. A folder can hold more files than a process may keep open. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_open(pfmt_input *input, const pfmt_tree_entry *file,
                                           pfmt_error *error);

/* Reads a part of a file, and fails if the file has changed. Any thread may call it. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_read_part(const pfmt_tree_entry *file, pfmt_extent part,
                                                void *bytes, pfmt_error *error);

/* Finds a file, and adds it if the tree can grow by it. One that is missing fails as malformed. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_require(pfmt_tree_entry **file, pfmt_tree *tree,
                                              const char *name, pfmt_job *job, pfmt_error *error);

/* Opens such a file for as long as the tree lasts. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_hold(const pfmt_input **input, pfmt_tree *tree,
                                           const char *name, pfmt_job *job, pfmt_error *error);

/*
 * A link can lead to a private file, which the publisher may not mean to publish. But in Hugging
 * Face's cache, every file of MODEL/snapshots/COMMIT is a link into MODEL/blobs.
 */
bool pfmt_link_leads_outside(const char *real_root, const char *path);

#endif
