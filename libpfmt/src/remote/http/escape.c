#include "remote/http/escape.h"

#include <stdio.h>

#define UNRESERVED "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~"

const char *pfmt_url_escape(pfmt_arena *arena, const char *text, bool keeps_slashes)
{
    char *escaped = pfmt_arena_allocate(arena, 3 * strlen(text) + 1, 1), *end = escaped;
    for (; escaped && *text; text++) {
        if (strchr(UNRESERVED, *text) || (keeps_slashes && *text == '/'))
            *end++ = *text;
        else
            end += sprintf(end, "%%%02X", (unsigned char)*text);
    }
    return escaped;
}
