#include "git/hook_file.h"

#include <sys/stat.h>

size_t pfmt_hook_read(pfmt_hook_text *start, const char *path)
{
    FILE *file = fopen(path, "re");
    const size_t size = file ? fread(start->text, 1, sizeof start->text - 1, file) : 0;
    start->text[size] = '\0';
    if (file)
        fclose(file);
    return size;
}

pfmt_status pfmt_hook_path_join(pfmt_hook_path *path, const char *folder, const char *name,
                                const char *ending, pfmt_error *error)
{
    const bool needs_slash = *folder && folder[strlen(folder) - 1] != '/' && *name;
    if (snprintf(path->text, sizeof path->text, "%s%s%s%s", folder, needs_slash ? "/" : "", name,
                 ending) < (int)sizeof path->text)
        return PFMT_OK;
    return pfmt_fail(error, PFMT_ERR_USAGE, "the path of the hooks is too long");
}

bool pfmt_hook_path_exists(const pfmt_hook_path *path)
{
    struct stat state;
    return lstat(path->text, &state) == 0;
}
