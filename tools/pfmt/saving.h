/* The small files that the program writes by itself, such as reports and hooks. */
#ifndef PFMT_TOOL_SAVING_H
#define PFMT_TOOL_SAVING_H

#include "session.h"

#include <sys/types.h>

/* Fails if `path` is an operand or the policy, or an existing file that is named like a model. */
PFMT_MUST_CHECK pfmt_status saving_check_apart(session *run, const char *path);

/* The file appears whole or not at all. "-", a device or a pipe is written to as it is. */
PFMT_MUST_CHECK pfmt_status saving_write(const char *path, const char *bytes, size_t size,
                                         mode_t mode, pfmt_error *error);

#endif
