#include "base/path.h"

#include "base/memory.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

char *pfmt_path_join(const char *folder, const char *name)
{
    const size_t length = strlen(folder);
    const char *separator = length && folder[length - 1] != '/' ? "/" : "";
    char *path;
    return asprintf(&path, "%s%s%s", folder, separator, name) < 0 ? NULL : path;
}

pfmt_bytes pfmt_path_name(const char *path)
{
    size_t end = strlen(path);
    while (end > 1 && path[end - 1] == '/')
        end--;
    size_t begin = end;
    while (begin > 0 && path[begin - 1] != '/')
        begin--;
    return (pfmt_bytes){(const uint8_t *)path + begin, end - begin};
}

char *pfmt_path_parent(const char *path)
{
    const size_t length = (size_t)(pfmt_path_name(path).data - (const uint8_t *)path);
    return length ? strndup(path, length) : strdup(".");
}

char *pfmt_path_temporary(const char *folder)
{
    if (sodium_init() < 0)
        return NULL;
    uint64_t random;
    randombytes_buf(&random, sizeof random);
    char name[32];
    snprintf(name, sizeof name, PFMT_TEMPORARY_PREFIX "%016" PRIx64, random);
    return pfmt_path_join(folder, name);
}

bool pfmt_path_is_contained(const char *path)
{
    if (strlen(path) > PFMT_MAX_PATH_SIZE)
        return false;
    for (int depth = 0; depth < PFMT_MAX_PATH_DEPTH; depth++) {
        const pfmt_bytes part = {(const uint8_t *)path, strcspn(path, "/")};
        if (part.size == 0 || part.size > NAME_MAX || pfmt_bytes_equal(part, ".") ||
            pfmt_bytes_equal(part, ".."))
            return false;
        if (path[part.size] == '\0')
            return true;
        path += part.size + 1;
    }
    return false;
}

static bool resolve(char *resolved, const char *beside, const char *relative)
{
    size_t length = (size_t)(pfmt_path_name(beside).data - (const uint8_t *)beside);
    if (*relative == '/' || length + strlen(relative) >= PFMT_MAX_PATH_SIZE)
        return false;
    memcpy(resolved, beside, length);
    for (pfmt_bytes part; *relative; relative += part.size + (relative[part.size] == '/')) {
        part = (pfmt_bytes){(const uint8_t *)relative, strcspn(relative, "/")};
        if (pfmt_bytes_equal(part, "..")) {
            if (length == 0)
                return false;
            const char *slash = memrchr(resolved, '/', length - 1);
            length = slash ? (size_t)(slash + 1 - resolved) : 0;
        } else if (part.size > 0 && !pfmt_bytes_equal(part, ".")) {
            memcpy(resolved + length, part.data, part.size);
            length += part.size;
            resolved[length++] = '/';
        }
    }
    resolved[length ? length - 1 : 0] = '\0';
    return pfmt_path_is_contained(resolved);
}

pfmt_status pfmt_path_resolve(char resolved[static PFMT_MAX_PATH_SIZE + 1], const char *beside,
                              const char *relative, pfmt_error *error)
{
    if (resolve(resolved, beside, relative))
        return PFMT_OK;
    return pfmt_fail_flaw(error, PFMT_FLAW_OUTSIDE_PATH, "",
                          "the path \"%.200s\" leads out of the model's folder, or is too long",
                          relative);
}

pfmt_status pfmt_path_make_folders(const char *path, mode_t mode, pfmt_error *error)
{
    char *prefix = strdup(path);
    if (!prefix)
        return pfmt_fail_memory(error);
    pfmt_status status = PFMT_OK;
    for (size_t end = 0; status == PFMT_OK && path[end];) {
        end += strspn(path + end, "/");
        end += strcspn(path + end, "/");
        prefix[end] = '\0';
        if (mkdir(prefix, mode) != 0 && errno != EEXIST)
            status = pfmt_fail_errno(error, "create the folder", prefix);
        prefix[end] = path[end];
    }
    free(prefix);
    return status;
}

void pfmt_path_sync_folder(const char *path)
{
    const int descriptor = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (descriptor >= 0) {
        fsync(descriptor);
        close(descriptor);
    }
}

static int compare_names(const void *left, const void *right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

pfmt_status pfmt_names_add(pfmt_names *names, const char *name, pfmt_error *error)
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

static pfmt_status read_entries(pfmt_names *names, DIR *stream, const char *folder,
                                pfmt_error *error)
{
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry)
            return errno ? pfmt_fail_errno(error, "list", folder) : PFMT_OK;
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        PFMT_TRY(pfmt_names_add(names, entry->d_name, error));
    }
}

pfmt_status pfmt_names_read(pfmt_names *names, const char *folder, pfmt_error *error)
{
    *names = (pfmt_names){0};
    DIR *stream = opendir(folder);
    if (!stream)
        return pfmt_fail_errno(error, "list", folder);
    const pfmt_status status = read_entries(names, stream, folder, error);
    closedir(stream);
    if (status != PFMT_OK)
        pfmt_names_release(names);
    pfmt_names_sort(names);
    return status;
}

void pfmt_names_sort(pfmt_names *names)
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

bool pfmt_names_have(const pfmt_names *names, const char *name)
{
    return names->count > 0 &&
           bsearch(&name, names->names, names->count, sizeof *names->names, compare_names);
}

void pfmt_names_release(pfmt_names *names)
{
    for (size_t index = 0; index < names->count; index++)
        free(names->names[index]);
    free(names->names);
    *names = (pfmt_names){0};
}
