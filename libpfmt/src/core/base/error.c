#include "core/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

const char *pfmt_status_name(pfmt_status status)
{
    static const char *const names[] = {
        [PFMT_OK] = "ok",
        [PFMT_ERR_USAGE] = "usage",
        [PFMT_ERR_IO] = "io",
        [PFMT_ERR_MEMORY] = "memory",
        [PFMT_ERR_CANCELLED] = "cancelled",
        [PFMT_ERR_MALFORMED] = "malformed",
        [PFMT_ERR_LIMIT] = "limit",
        [PFMT_ERR_UNTRUSTED] = "untrusted",
        [PFMT_ERR_TAMPERED] = "tampered",
        [PFMT_ERR_UNREPAIRABLE] = "unrepairable",
        [PFMT_ERR_REVOKED] = "revoked",
        [PFMT_ERR_STALE] = "stale",
        [PFMT_ERR_UNEXPECTED] = "unexpected",
        [PFMT_ERR_UNFIT] = "unfit",
        [PFMT_ERR_UNAPPROVED] = "unapproved",
        [PFMT_ERR_EXPIRED] = "expired",
        [PFMT_ERR_UNKNOWN_FORMAT] = "unknown-format",
        [PFMT_ERR_UNSUPPORTED] = "unsupported",
        [PFMT_ERR_ABSENT] = "absent",
    };
    const size_t index = (size_t)status;
    return index < sizeof names / sizeof *names && names[index] ? names[index] : "unknown-status";
}

const char *pfmt_error_next_step(const pfmt_error *error)
{
    if (error->hint[0])
        return error->hint;
    switch (error->status) {
    case PFMT_ERR_MALFORMED:
        return "get the file again, or ask whoever made it";
    case PFMT_ERR_LIMIT:
        return "if the input is really meant to be this large, split it";
    case PFMT_ERR_TAMPERED:
        return "do not use this file; get it again from its publisher";
    case PFMT_ERR_UNREPAIRABLE:
        return "download the file again, or restore it from a backup";
    case PFMT_ERR_UNSUPPORTED:
        return "a newer version of pfmt may read it";
    case PFMT_ERR_UNKNOWN_FORMAT:
    case PFMT_ERR_ABSENT:
        return "check that this is the file that you meant";
    case PFMT_ERR_UNTRUSTED:
    case PFMT_ERR_REVOKED:
    case PFMT_ERR_STALE:
    case PFMT_ERR_UNEXPECTED:
    case PFMT_ERR_UNAPPROVED:
    case PFMT_ERR_EXPIRED:
        return "check where it came from, and what your policy allows";
    case PFMT_ERR_MEMORY:
        return "free some memory, or pass a lower --threads";
    case PFMT_ERR_CANCELLED:
        return "nothing was written";
    default:
        return "check the file and its disk, and try again";
    }
}

void pfmt_error_set(pfmt_error *error, pfmt_status status, const char *hint, const char *format,
                    ...)
{
    if (!error)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
    snprintf(error->hint, sizeof error->hint, "%s", hint);
    error->file[0] = '\0';
    error->status = status;
    error->flaw = PFMT_FLAW_OTHER;
}

static const char *hint_for_errno(int number)
{
    switch (number) {
    case ENOENT:
    case ENOTDIR:
        return "check the path";
    case EACCES:
    case EPERM:
    case EROFS:
        return "check the permissions";
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return "make room, or write to another disk";
    case EMFILE:
        return "allow more open files with `ulimit -n`";
    case ENFILE:
        return "the whole system has too many open files; stop some programs";
    default:
        return "";
    }
}

void pfmt_error_set_errno(pfmt_error *error, const char *action, const char *path)
{
    const int number = errno;
    char buffer[128];
    pfmt_error_set(error, PFMT_ERR_IO, hint_for_errno(number), "cannot %s: %s", action,
                   strerror_r(number, buffer, sizeof buffer));
    pfmt_error_locate(error, PFMT_ERR_IO, path);
}

void pfmt_error_add_context(pfmt_error *error, const char *format, ...)
{
    if (!error)
        return;
    char context[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(context, sizeof context, format, arguments);
    va_end(arguments);

    char joined[sizeof error->message];
    snprintf(joined, sizeof joined, "%s: %.760s", context, error->message);
    memcpy(error->message, joined, sizeof joined);
}
