/* Putting a name into a URL. */
#ifndef PFMT_REMOTE_HTTP_ESCAPE_H
#define PFMT_REMOTE_HTTP_ESCAPE_H

#include "core/base/memory.h"

/* Escapes all but the unreserved characters, as AWS's signatures demand. NULL without memory. */
const char *pfmt_url_escape(pfmt_arena *arena, const char *text, bool keeps_slashes);

#endif
