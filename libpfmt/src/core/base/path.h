/* File names and folders. A returned `char *` is the caller's to free, and NULL without memory. */
#ifndef PFMT_CORE_BASE_PATH_H
#define PFMT_CORE_BASE_PATH_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#include <sys/types.h>

#define PFMT_MAX_PATH_SIZE 2048
#define PFMT_MAX_PATH_DEPTH 64

char *pfmt_path_join(const char *folder, const char *name);
char *pfmt_path_parent(const char *path);

/* A hidden, random name in `folder`. */
#define PFMT_TEMPORARY_PREFIX ".pfmt-"
char *pfmt_path_temporary(const char *folder);

/* The last part, without trailing slashes. */
pfmt_bytes pfmt_path_name(const char *path);

/*
 * For qsort, on items that start with a pointer to a path. A folder's contents come right after the
 * folder.
 */
int pfmt_path_compare(const void *left, const void *right);

/* Whether a stored path is within the limits, and names something inside the folder it joins. */
bool pfmt_path_is_contained(const char *path);

/*
 * The contained path that `relative` names when it stands in the file `beside`, with its "." and
 * ".." worked out. `beside` may also be a folder that ends with a slash, or empty for the top.
 * Fails as malformed if there is no such path.
 */
PFMT_MUST_CHECK pfmt_status pfmt_path_resolve(char resolved[static PFMT_MAX_PATH_SIZE + 1],
                                              const char *beside, const char *relative,
                                              pfmt_error *error);

/* Whether `path` is a folder, or a link to one. */
bool pfmt_is_folder(const char *path);

/* Creates a folder and its parents, where they are missing. */
PFMT_MUST_CHECK pfmt_status pfmt_path_make_folders(const char *path, mode_t mode,
                                                   pfmt_error *error);

/* Creates the folders above a file, where they are missing. */
PFMT_MUST_CHECK pfmt_status pfmt_path_make_parents(const char *path, pfmt_error *error);

/* Removes a folder and all below it, as far as it can. It follows no symbolic link. */
void pfmt_path_remove_tree(const char *path);

/* Makes a folder's entries durable, where the file system can. */
void pfmt_path_sync_folder(const char *path);

#endif
