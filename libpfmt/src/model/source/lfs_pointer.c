#include "model/source/lfs_pointer.h"

#include <stdlib.h>

static const char *const versions[] = {"version https://git-lfs.github.com/spec/v1",
                                       "version https://hawser.github.com/spec/v1",
                                       "version http://git-media.io/v/2"};

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

pfmt_lfs_pointer pfmt_lfs_pointer_parse(pfmt_bytes blob)
{
    pfmt_lfs_pointer pointer = {PFMT_LFS_NO_POINTER};
    char text[PFMT_LFS_POINTER_LIMIT + 1] = "", *end = NULL;
    char *rest = memcpy(text, blob.data, pfmt_min(blob.size, PFMT_LFS_POINTER_LIMIT));
    unsigned seen[3] = {0}, others = 0;
    rest += strspn(rest, " \t\r\n\v\f\xc2\x85\xa0\xe1\xe2\xe3\x80\x81\x82\x83\x84\x86\x87\x88\x89"
                         "\x8a\x9a\x9f\xa8\xa9\xaf");
    if (!starts_with(rest, "version ") && !starts_with(rest, "ext-"))
        return pointer;
    for (const char *line; (line = strsep(&rest, "\r\n"));) {
        const size_t prefix = strlen("oid sha256:");
        bool is_version = false;
        for (size_t index = 0; index < PFMT_COUNT_OF(versions); index++)
            is_version |= strcmp(line, versions[index]) == 0;
        if (is_version) {
            seen[0]++;
        } else if (starts_with(line, "oid sha256:") &&
                   strspn(line + prefix, "0123456789abcdef") == 64 && !line[prefix + 64]) {
            seen[1]++;
            memcpy(pointer.sha256, line + prefix, sizeof pointer.sha256);
        } else if (starts_with(line, "size ")) {
            seen[2]++;
            pointer.size = strtoull(line + strlen("size "), &end, 10);
        } else {
            others += line[strspn(line, " \t")] != '\0';
        }
    }
    if (seen[0] == 0)
        return pointer;
    const bool is_plain = seen[0] == 1 && seen[1] == 1 && seen[2] == 1 && others == 0 && end &&
                          !end[strspn(end, " \t")];
    pointer.kind =
        is_plain && blob.size < PFMT_LFS_POINTER_LIMIT ? PFMT_LFS_POINTER : PFMT_LFS_ODD_POINTER;
    return pointer;
}
