/* The files of a folder or an archive, in a fixed order, with links followed. */
#ifndef PFMT_MODEL_SOURCE_TREE_H
#define PFMT_MODEL_SOURCE_TREE_H

#include "core/base/job.h"
#include "core/base/json.h"
#include "core/base/memory.h"
#include "core/base/name_map.h"
#include "model/formats/base/spill.h"
#include "model/source/exclusions.h"

typedef struct {
    const char *path; /* the path to open; for an archive member, only for messages */
    const char *name; /* the relative name under which the file is stored */
    struct stat state;
    pfmt_place place; /* where an archive member's bytes are */
    pfmt_input *held; /* the open file after pfmt_tree_hold; otherwise NULL */
    /* The name of a link that leads out of the folder: this entry's or a folder's above; or NULL.
     */
    const char *outward_link;
} pfmt_tree_entry;

typedef enum {
    PFMT_TREE_CONTENT, /* without what version control and caches keep, such as .git */
    PFMT_TREE_VISIBLE, /* also without any name that starts with a dot */
} pfmt_tree_scope;

typedef struct {
    pfmt_tree_scope scope;
    pfmt_exclusions *exclusions; /* may be NULL */
} pfmt_tree_filter;

/* A zeroed tree is empty. */
typedef struct pfmt_tree {
    pfmt_arena arena;
    pfmt_tree_entry *files;
    size_t file_count;
    pfmt_tree_entry *empty_folders;
    size_t empty_folder_count;
    pfmt_name_map indices; /* file indices, by name */
    const char *root;      /* what pfmt_tree_read was given; otherwise NULL */
    pfmt_tree_filter filter;
    pfmt_name_list left_out; /* the folders of version control and caches */

    /* pfmt_tree_require adds files on demand, from the tree `whole` or from `single_file_folder`.
     */
    const struct pfmt_tree *whole;
    const char *single_file_folder; /* the file's folder, if the root is a single file */
} pfmt_tree;

/*
 * Lists the files under `root`, which may be a single file. An entry that cannot be stored, such as
 * a socket, is an error and is not skipped.
 */
PFMT_MUST_CHECK pfmt_status pfmt_tree_read(pfmt_tree *tree, const char *root,
                                           pfmt_tree_filter filter, pfmt_job *job,
                                           pfmt_error *error);
void pfmt_tree_release(pfmt_tree *tree);

PFMT_MUST_CHECK pfmt_status pfmt_tree_add(pfmt_tree *tree, pfmt_tree_entry file, pfmt_error *error);

/* Removes a file, which moves those after it. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_remove(pfmt_tree *tree, const pfmt_tree_entry *file,
                                             pfmt_error *error);

/* Whether the tree's filter leaves out a name. If so, that is noted for the user. */
bool pfmt_tree_leaves_out(pfmt_tree *tree, const char *name, bool is_folder);

/* Returns the named file, or NULL. The pointer is valid until the next file is added. */
pfmt_tree_entry *pfmt_tree_find(const pfmt_tree *tree, const char *name);

/* Opens a file. Close it soon: a folder can hold more files than a process may keep open. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_open(pfmt_input *input, const pfmt_tree_entry *file,
                                           pfmt_error *error);

/* Reads a part of a file, and fails if the file has changed. Any thread may call it. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_read_part(const pfmt_tree_entry *file, pfmt_extent part,
                                                void *bytes, pfmt_error *error);

/*
 * Finds a file, adding it from `whole` or `single_file_folder` if needed. Fails as malformed if the
 * file is missing.
 */
PFMT_MUST_CHECK pfmt_status pfmt_tree_require(pfmt_tree_entry **file, pfmt_tree *tree,
                                              const char *name, pfmt_error *error);

/* Finds a file as pfmt_tree_require does, and keeps it readable until the tree is released. */
PFMT_MUST_CHECK pfmt_status pfmt_tree_hold(const pfmt_input **input, pfmt_tree *tree,
                                           const char *name, pfmt_error *error);

/*
 * Whether the link at `path` resolves to a place outside `real_root`. Such a link could publish a
 * private file by accident. Links into a model's folder in Hugging Face's cache do not count,
 * because that is where its client keeps every file.
 */
bool pfmt_link_leads_outside(const char *real_root, const char *path);

#endif
