#include "failure.h"

void failure_record(pfmt_error *error, pfmt_status status, const char *file, const char *hint,
                    const char *format, ...)
{
    /* The arguments may lie in the error itself. */
    pfmt_error recorded = {status};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(recorded.message, sizeof recorded.message, format, arguments);
    va_end(arguments);
    snprintf(recorded.file, sizeof recorded.file, "%s", file);
    snprintf(recorded.hint, sizeof recorded.hint, "%s", hint);
    *error = recorded;
}
