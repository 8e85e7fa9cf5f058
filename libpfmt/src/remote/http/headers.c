#include "remote/http/headers.h"

#include <stdlib.h>
#include <strings.h>

#define MAX_SIZE PFMT_MIB
#define BLANKS " \t"

void pfmt_http_headers_release(pfmt_http_headers *headers)
{
    free(headers->lines);
    *headers = (pfmt_http_headers){0};
}

bool pfmt_http_headers_add(pfmt_http_headers *headers, const char *line, size_t size)
{
    size = strnlen(line, size);
    while (size > 0 && strchr(BLANKS "\r\n", line[size - 1]))
        size--;
    if (pfmt_bytes_start_with((pfmt_bytes){(const uint8_t *)line, size}, "HTTP/")) {
        pfmt_http_headers_release(headers);
        return true;
    }
    headers->has_ended |= size == 0;
    if (headers->has_ended)
        return true;

    /* A line that starts with a blank continues the one before it. */
    const size_t start = headers->size - (headers->size > 0 && strchr(BLANKS, *line));
    char *longer = start + size < MAX_SIZE ? realloc(headers->lines, start + size + 1) : NULL;
    if (!longer)
        return false;
    *(char *)mempcpy(longer + start, line, size) = '\0';
    headers->lines = longer;
    headers->size = start + size + 1;
    return true;
}

const char *pfmt_http_headers_find(const pfmt_http_headers *headers, const char *name, size_t index)
{
    const size_t length = strlen(name);
    for (size_t at = 0; at < headers->size; at += strlen(headers->lines + at) + 1) {
        const char *line = headers->lines + at;
        if (strncasecmp(line, name, length) == 0 && line[length] == ':' && index-- == 0)
            return line + length + 1 + strspn(line + length + 1, BLANKS);
    }
    return NULL;
}
