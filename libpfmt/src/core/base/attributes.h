/* What a file has besides its content: an owner, a mode, an ACL and extended attributes. */
#ifndef PFMT_CORE_BASE_ATTRIBUTES_H
#define PFMT_CORE_BASE_ATTRIBUTES_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#include <sys/stat.h>

/*
 * Gives the open file the attributes of the file at `path`, whose state is `old`. Only root can
 * keep another user's ownership. If the group cannot be kept, the new group gains no access.
 */
PFMT_MUST_CHECK pfmt_status pfmt_attributes_copy(int descriptor, const char *path,
                                                 const struct stat *old, pfmt_error *error);

/* With it, unpack marks a file that it wrote. A file that replaces that one does not inherit it. */
#define PFMT_MARK_ATTRIBUTE "user.pfmt"

/* Returns the size of an extended attribute, or 0 if there is none that fits. */
size_t pfmt_attribute_get(void *value, size_t capacity, const char *path, const char *name);

/* Sets one, if the file system and the file's permissions allow that. */
void pfmt_attribute_set(const char *path, const char *name, pfmt_bytes value);

/* Whether files in this folder, which must be the caller's own, can have extended attributes. */
bool pfmt_attributes_are_kept(const char *folder);

#endif
