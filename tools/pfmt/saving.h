/* The small files that the program writes by itself, such as reports and hooks. */
#ifndef PFMT_TOOL_SAVING_H
#define PFMT_TOOL_SAVING_H

#include "failure.h"

#include <sys/types.h>

/* The file appears whole or not at all. "-", a device or a pipe is written to as it is. */
PFMT_MUST_CHECK pfmt_status saving_write(const char *path, const char *bytes, size_t size,
                                         mode_t mode, pfmt_error *error);

/* Whether writing `path` would replace the file `input`, which may be NULL. */
bool saving_would_replace(const char *path, const char *input);

/* Creates the folders above a file, as far as it can. */
void saving_make_parents(const char *path);

#endif
