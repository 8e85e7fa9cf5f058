#include "core/trust/sidecar.h"

#include "core/base/output.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

static char *path_beside(const char *model)
{
    char *path;
    return asprintf(&path, "%s" PFMT_SIDECAR_SUFFIX, model) < 0 ? NULL : path;
}

/* Appends the file and a line end to `*bytes`, if there is such a file. */
static pfmt_status append_file(uint8_t **bytes, size_t *size, const char *path, pfmt_error *error)
{
    pfmt_input input;
    if (access(path, F_OK) != 0 && (errno == ENOENT || errno == ENAMETOOLONG || errno == ENOTDIR))
        return PFMT_OK;
    PFMT_TRY(pfmt_input_open(&input, path, error));
    const size_t length = input.size;
    const bool fits = length < PFMT_MAX_ATTESTATIONS_SIZE;
    uint8_t *grown = fits ? realloc(*bytes, *size + length + 1) : NULL;
    pfmt_status status =
        fits ? pfmt_fail_memory(error)
             : pfmt_error_locate(error, pfmt_fail_too_large(error, PFMT_MAX_ATTESTATIONS_SIZE),
                                 path);
    if (grown) {
        status = pfmt_input_read(&input, (pfmt_extent){0, length}, grown + *size, error);
        *bytes = grown;
        *size += length;
        if (status == PFMT_OK && length > 0 && grown[*size - 1] != '\n')
            grown[(*size)++] = '\n';
    }
    pfmt_input_close(&input);
    return status;
}

static pfmt_status append_beside(uint8_t **bytes, size_t *size, const char *model,
                                 pfmt_error *error)
{
    char *path = path_beside(model);
    const pfmt_status status =
        path ? append_file(bytes, size, path, error) : pfmt_fail_memory(error);
    free(path);
    return status;
}

pfmt_status pfmt_sidecar_read(uint8_t **out, size_t *size, const char *model, pfmt_error *error)
{
    struct stat state;
    char target[PATH_MAX];
    *out = NULL;
    *size = 0;
    pfmt_status status = append_beside(out, size, model, error);
    if (status == PFMT_OK && lstat(model, &state) == 0 && S_ISLNK(state.st_mode) &&
        realpath(model, target))
        status = append_beside(out, size, target, error);
    if (status != PFMT_OK) {
        free(*out);
        *out = NULL;
    }
    return status;
}

static pfmt_status join(char **out, pfmt_bytes old, pfmt_attestations *all, const char *offered,
                        const char *artifact, pfmt_error *error)
{
    PFMT_TRY(pfmt_attestations_add(all, old, artifact, NULL, error));
    const size_t known = json_array_size(all->envelopes);
    PFMT_TRY(pfmt_attestations_add(all, pfmt_bytes_of(offered), artifact, NULL, error));
    if (json_array_size(all->envelopes) == known)
        return PFMT_OK;
    if (old.size + strlen(offered) >= PFMT_MAX_ATTESTATIONS_SIZE / 2)
        old.size = 0;
    for (size_t index = 0; old.size > 0 && index < known; index++)
        json_array_remove(all->envelopes, 0);

    char *added = pfmt_attestations_format(all);
    const size_t length = added ? strlen(added) : 0;
    const bool fits = old.size + length + 1 < PFMT_MAX_ATTESTATIONS_SIZE;
    char *end = *out = added && fits ? malloc(old.size + length + 2) : NULL;
    if (end && old.size > 0)
        end = stpcpy(mempcpy(end, old.data, old.size), old.data[old.size - 1] == '\n' ? "" : "\n");
    if (end)
        memcpy(end, added, length + 1);
    free(added);
    return *out ? PFMT_OK
           : fits
               ? pfmt_fail_memory(error)
               : pfmt_fail(error, PFMT_ERR_LIMIT, "its attestations would take more than 16 MiB");
}

pfmt_status pfmt_sidecar_merge(char **out, pfmt_bytes old, const pfmt_attestations *set,
                               const char *artifact, pfmt_error *error)
{
    *out = NULL;
    if (old.size > 0 && memchr(old.data, '\0', old.size))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "save it as UTF-8, or move it away",
                              "the file of its attestations is not text in UTF-8");
    pfmt_attestations all = {0};
    char *offered = pfmt_attestations_format(set);
    const pfmt_status status =
        offered ? join(out, old, &all, offered, artifact, error) : pfmt_fail_memory(error);
    free(offered);
    pfmt_attestations_release(&all);
    return status;
}

static pfmt_status rewrite(const char *path, const pfmt_attestations *set, const char *artifact,
                           pfmt_error *error)
{
    uint8_t *old = NULL;
    size_t size = 0;
    char *merged = NULL;
    pfmt_status status = append_file(&old, &size, path, error);
    if (status == PFMT_OK)
        status = pfmt_sidecar_merge(&merged, (pfmt_bytes){old, size}, set, artifact, error);
    if (merged)
        status = pfmt_write_file(path, pfmt_bytes_of(merged), PFMT_MODE_FILE,
                                 (pfmt_output_kind){.force = true}, error);
    free(merged);
    free(old);
    return pfmt_error_locate(error, status, path);
}

pfmt_status pfmt_sidecar_add(const char *model, const pfmt_attestations *set, const char *artifact,
                             pfmt_error *error)
{
    if (set->count == 0)
        return PFMT_OK;
    char *path = path_beside(model), *folder = pfmt_path_parent(model);
    const int lock = folder ? open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    /* Where a folder cannot be locked, as on some network file systems, the last writer wins. */
    if (lock >= 0)
        flock(lock, LOCK_EX);
    const pfmt_status status =
        path && folder ? rewrite(path, set, artifact, error) : pfmt_fail_memory(error);
    if (lock >= 0)
        close(lock);
    free(folder);
    free(path);
    return status;
}
