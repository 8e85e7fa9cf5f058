#include "model/formats/name_pattern.h"

#include "core/base/path.h"

#include <fnmatch.h>
#include <strings.h>

static const char *last_part(const char *path)
{
    return (const char *)pfmt_path_name(path).data;
}

bool pfmt_name_fits(const char *path, const char *const *patterns)
{
    for (; *patterns; patterns++)
        if (fnmatch(*patterns, last_part(path), FNM_CASEFOLD) == 0)
            return true;
    return false;
}

size_t pfmt_name_length_uncompressed(const char *path)
{
    static const char *const endings[] = {".gz", ".z", ".zst", ".xz", ".lzma", ".bz2", ".lz4"};
    const char *dot = strrchr(last_part(path), '.');
    for (size_t index = 0; dot && dot != last_part(path) && index < PFMT_COUNT_OF(endings); index++)
        if (strcasecmp(dot, endings[index]) == 0)
            return (size_t)(dot - path);
    return strlen(path);
}
