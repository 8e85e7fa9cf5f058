/* Filling in a pfmt_error. Every function accepts a NULL error. */
#ifndef PFMT_CORE_BASE_ERROR_H
#define PFMT_CORE_BASE_ERROR_H

#include <pfmt/status.h>

#include <stdbool.h>
#include <stddef.h>

#define PFMT_PRINTF(format_index, first_index) \
    __attribute__((format(printf, format_index, first_index)))

/* Returns the status of a call that fails. Only for functions that have nothing to release. */
#define PFMT_TRY(call)                    \
    do {                                  \
        const pfmt_status tried = (call); \
        if (tried != PFMT_OK)             \
            return tried;                 \
    } while (0)

/* Whether the input's content is at fault, and not the machine, the caller or a signature. */
static inline bool pfmt_is_input_error(pfmt_status status)
{
    return status == PFMT_ERR_MALFORMED || status == PFMT_ERR_LIMIT ||
           status == PFMT_ERR_UNKNOWN_FORMAT || status == PFMT_ERR_UNSUPPORTED ||
           status == PFMT_ERR_ABSENT;
}

/* These record a failure and yield its status. They are macros so that analysers see the value. */
#define pfmt_fail(error, status, ...) pfmt_fail_hint(error, status, "", __VA_ARGS__)
#define pfmt_fail_hint(error, status, hint, ...) \
    (pfmt_error_set(error, status, hint, __VA_ARGS__), (pfmt_status)(status))
#define pfmt_fail_in(error, status, path, hint, ...)                                           \
    (pfmt_error_set(error, status, hint, __VA_ARGS__), pfmt_error_locate(error, status, path), \
     (pfmt_status)(status))
#define pfmt_fail_flaw(error, flaw, hint, ...)                     \
    (pfmt_error_set(error, PFMT_ERR_MALFORMED, hint, __VA_ARGS__), \
     pfmt_error_name_flaw(error, flaw), (pfmt_status)PFMT_ERR_MALFORMED)
#define pfmt_fail_memory(error) pfmt_fail(error, PFMT_ERR_MEMORY, "out of memory")
#define pfmt_fail_errno(error, action, path) \
    (pfmt_error_set_errno(error, action, path), (pfmt_status)PFMT_ERR_IO)

PFMT_PRINTF(4, 5)
void pfmt_error_set(pfmt_error *error, pfmt_status status, const char *hint, const char *format,
                    ...);

static inline void pfmt_error_name_flaw(pfmt_error *error, pfmt_flaw flaw)
{
    if (error)
        error->flaw = flaw;
}

/* Records "cannot <action>: <errno's text>". */
void pfmt_error_set_errno(pfmt_error *error, const char *action, const char *path);

/* Puts "<context>: " before the message. */
PFMT_PRINTF(2, 3) void pfmt_error_add_context(pfmt_error *error, const char *format, ...);

/* Passes the status of a call through, and on failure puts "<context>: " before the cause. */
static inline pfmt_status pfmt_error_within(pfmt_error *error, pfmt_status status,
                                            const char *context)
{
    if (status != PFMT_OK)
        pfmt_error_add_context(error, "%s", context);
    return status;
}

/* Passes the status of a call through, and on failure puts "<kind> "<name>": " before the cause. */
static inline pfmt_status pfmt_error_about(pfmt_error *error, pfmt_status status, const char *kind,
                                           const char *name)
{
    if (status != PFMT_OK)
        pfmt_error_add_context(error, "%s \"%.200s\"", kind, name);
    return status;
}

/* Passes `status` through. On failure, names `path` as the file unless one is named already. */
static inline pfmt_status pfmt_error_locate(pfmt_error *error, pfmt_status status, const char *path)
{
    if (status != PFMT_OK && error && !error->file[0]) {
        size_t length = 0;
        for (; path[length] && length < sizeof error->file - 1; length++)
            error->file[length] = path[length];
        error->file[length] = '\0';
    }
    return status;
}

/* Ends a call that has worked with an error of its own, because the caller's may be NULL. */
static inline pfmt_status pfmt_error_pass_on(pfmt_error *error, pfmt_status status,
                                             const pfmt_error *own)
{
    if (status != PFMT_OK && error)
        *error = *own;
    return status;
}

#endif
