/* Recording a failure as the library does. */
#ifndef PFMT_TOOL_FAILURE_H
#define PFMT_TOOL_FAILURE_H

#include "text.h"

#include <pfmt/status.h>

#include <errno.h>
#include <string.h>

/* Returns the status of a call that fails. Only for functions that have nothing to release. */
#define TRY(call)                         \
    do {                                  \
        const pfmt_status tried = (call); \
        if (tried != PFMT_OK)             \
            return tried;                 \
    } while (0)

/* These yield the status. They are macros so that analysers see the value. */
#define fail(error, status, file, hint, ...) \
    (failure_record(error, status, file, hint, __VA_ARGS__), (pfmt_status)(status))
#define fail_for_memory(error) fail(error, PFMT_ERR_MEMORY, "", "", "out of memory")
#define fail_for_errno(error, action, file)                                        \
    fail(error, PFMT_ERR_IO, file, "check the path, the permissions and the disk", \
         "cannot %s: %s", action, strerror(errno))
#define usage_error(error, ...) fail(error, PFMT_ERR_USAGE, "", "", __VA_ARGS__)

PRINTF_LIKE(5)
void failure_record(pfmt_error *error, pfmt_status status, const char *file, const char *hint,
                    const char *format, ...);

#endif
