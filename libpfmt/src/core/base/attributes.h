/* What a file has besides its content: an owner, a mode, an ACL and extended attributes. */
#ifndef PFMT_CORE_BASE_ATTRIBUTES_H
#define PFMT_CORE_BASE_ATTRIBUTES_H

#include "core/base/error.h"

#include <sys/stat.h>

/*
 * Gives the open file the attributes of the file at `path`, whose state is `old`. Only root can
 * keep another user's ownership. If the group cannot be kept, the new group gains no access.
 */
PFMT_MUST_CHECK pfmt_status pfmt_attributes_copy(int descriptor, const char *path,
                                                 const struct stat *old, pfmt_error *error);

#endif
