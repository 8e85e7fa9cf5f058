#include "unpack/sealed_source.h"

#include "core/base/path.h"
#include "core/container/strays.h"

#include <limits.h>
#include <stdio.h>

bool pfmt_is_sealed_source(const pfmt_reader *reader, const char *path)
{
    const pfmt_shelf *shelf = pfmt_shelf_of(pfmt_reader_input(reader));
    struct stat state;
    return shelf && shelf->folder && stat(shelf->folder, &state) == 0 &&
           pfmt_is_same_file(path, &state);
}

/* Resolves the longest start of `path` that exists. Returns the rest, or NULL. */
static const char *resolve_start(char real[static PATH_MAX], const char *path)
{
    char start[PATH_MAX];
    if (snprintf(start, sizeof start, "%s", path) >= (int)sizeof start)
        return NULL;
    while (!realpath(start, real)) {
        char *slash = strrchr(start, '/');
        if (!slash)
            return *path != '/' && realpath(".", real) ? path : NULL;
        *slash = '\0';
    }
    return path + strlen(start);
}

pfmt_status pfmt_check_outside_seal(const pfmt_reader *reader, const char *path, pfmt_error *error)
{
    const pfmt_shelf *shelf = pfmt_shelf_of(pfmt_reader_input(reader));
    char sealed[PATH_MAX], real[PATH_MAX];
    if (!shelf || !shelf->folder || shelf->subject || !realpath(shelf->folder, sealed))
        return PFMT_OK;
    const char *rest = resolve_start(real, path);
    if (!rest || !pfmt_starts_with(real, sealed))
        return PFMT_OK;
    const char *inner = real + strlen(sealed);
    if ((*inner && *inner != '/') || pfmt_seal_overlooks(inner) || pfmt_seal_overlooks(rest))
        return PFMT_OK;
    return pfmt_fail_in(error, PFMT_ERR_USAGE, path, "name a folder outside it",
                        "this is within the sealed folder, to which nothing may be added");
}
