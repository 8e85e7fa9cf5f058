#include "core/base/path.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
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

int pfmt_path_compare(const void *left, const void *right)
{
    const unsigned char *first = *(const unsigned char *const *)left;
    const unsigned char *second = *(const unsigned char *const *)right;
    for (; *first && *first == *second; first++, second++)
        continue;
    return (*first == '/' ? 1 : 2 * *first) - (*second == '/' ? 1 : 2 * *second);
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
    size_t length = strrchr(beside, '/') ? (size_t)(strrchr(beside, '/') + 1 - beside) : 0;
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

bool pfmt_is_folder(const char *path)
{
    struct stat state;
    return stat(path, &state) == 0 && S_ISDIR(state.st_mode);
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

pfmt_status pfmt_path_make_parents(const char *path, pfmt_error *error)
{
    char *parent = pfmt_path_parent(path);
    const pfmt_status status =
        parent ? pfmt_path_make_folders(parent, ACCESSPERMS, error) : pfmt_fail_memory(error);
    free(parent);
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

static int remove_entry(const char *path, const struct stat *state, int kind, struct FTW *place)
{
    (void)state, (void)kind, (void)place;
    remove(path);
    return 0;
}

void pfmt_path_remove_tree(const char *path)
{
    const int most_open_folders = 16;
    nftw(path, remove_entry, most_open_folders, FTW_DEPTH | FTW_PHYS);
}
