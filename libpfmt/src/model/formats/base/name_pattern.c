#include "model/formats/base/name_pattern.h"

#include "core/base/path.h"

#include <fnmatch.h>
#include <strings.h>

const char *pfmt_base_name(const char *path)
{
    return (const char *)pfmt_path_name(path).data;
}

bool pfmt_name_matches(const char *path, const char *const *patterns)
{
    for (; *patterns; patterns++)
        if (fnmatch(*patterns, pfmt_base_name(path), FNM_CASEFOLD) == 0)
            return true;
    return false;
}

size_t pfmt_name_length_uncompressed(const char *path)
{
    const char *name = pfmt_base_name(path), *dot = strrchr(name, '.');
    if (dot && dot != name &&
        PFMT_NAME_IS(dot, ".gz", ".z", ".zst", ".xz", ".lzma", ".bz2", ".lz4"))
        return (size_t)(dot - path);
    return strlen(path);
}
