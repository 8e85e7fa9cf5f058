#include "remote/http/escape.h"

#include <curl/curl.h>

const char *pfmt_url_escape(pfmt_arena *arena, const char *text, bool keeps_slashes)
{
    char *escaped = curl_easy_escape(NULL, text, 0);
    char *copy = escaped ? pfmt_arena_copy(arena, escaped) : NULL;
    curl_free(escaped);
    for (char *slash = copy; keeps_slashes && slash && (slash = strstr(slash, "%2F"));) {
        *slash++ = '/';
        memmove(slash, slash + 2, strlen(slash + 2) + 1);
    }
    return copy;
}
