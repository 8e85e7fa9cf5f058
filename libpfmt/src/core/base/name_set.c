#include "core/base/name_set.h"

#include "core/base/memory.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>

static int compare_names(const void *left, const void *right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

pfmt_status pfmt_name_set_add(pfmt_name_set *names, const char *name, pfmt_error *error)
{
    char *copy = strdup(name);
    char **added = copy ? PFMT_APPEND(names->names, names->count) : NULL;
    if (!added) {
        free(copy);
        return pfmt_fail_memory(error);
    }
    *added = copy;
    return PFMT_OK;
}

static pfmt_status read_entries(pfmt_name_set *names, pfmt_name_set *others, DIR *stream,
                                const char *folder, pfmt_error *error)
{
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry)
            return errno ? pfmt_fail_errno(error, "list", folder) : PFMT_OK;
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        PFMT_TRY(pfmt_name_set_add(names, entry->d_name, error));
        if (entry->d_type != DT_REG)
            PFMT_TRY(pfmt_name_set_add(others, entry->d_name, error));
    }
}

pfmt_status pfmt_name_set_read_with_types(pfmt_name_set *names, pfmt_name_set *others,
                                          const char *folder, pfmt_error *error)
{
    *names = *others = (pfmt_name_set){0};
    DIR *stream = opendir(folder);
    if (!stream)
        return pfmt_fail_errno(error, "list", folder);
    const pfmt_status status = read_entries(names, others, stream, folder, error);
    closedir(stream);
    if (status != PFMT_OK) {
        pfmt_name_set_release(others);
        pfmt_name_set_release(names);
    }
    pfmt_name_set_sort(others);
    pfmt_name_set_sort(names);
    return status;
}

pfmt_status pfmt_name_set_read(pfmt_name_set *names, const char *folder, pfmt_error *error)
{
    pfmt_name_set others;
    const pfmt_status status = pfmt_name_set_read_with_types(names, &others, folder, error);
    pfmt_name_set_release(&others);
    return status;
}

void pfmt_name_set_sort(pfmt_name_set *names)
{
    if (names->count == 0)
        return;
    qsort(names->names, names->count, sizeof *names->names, compare_names);
    size_t kept = 1;
    for (size_t index = 1; index < names->count; index++) {
        if (strcmp(names->names[index], names->names[kept - 1]) == 0)
            free(names->names[index]);
        else
            names->names[kept++] = names->names[index];
    }
    names->count = kept;
}

bool pfmt_name_set_has(const pfmt_name_set *names, const char *name)
{
    return names->count > 0 &&
           bsearch(&name, names->names, names->count, sizeof *names->names, compare_names);
}

void pfmt_name_set_release(pfmt_name_set *names)
{
    for (size_t index = 0; index < names->count; index++)
        free(names->names[index]);
    free(names->names);
    *names = (pfmt_name_set){0};
}
