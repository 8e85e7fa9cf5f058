#include "core/container/disk_shelf.h"

#include "core/trust/sidecar.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

/* Beyond this many descriptors, a file is opened for each read. */
#define MAX_KEPT_DESCRIPTOR 200

typedef struct {
    pfmt_shelf shelf;
    pfmt_input seal; /* closed if it is missing */
    char *seal_path, *folder, *subject;
} disk_seal;

static bool is_folder(const char *path)
{
    struct stat state;
    return stat(path, &state) == 0 && S_ISDIR(state.st_mode);
}

char *pfmt_seal_path_for(const char *path)
{
    char *seal;
    if (is_folder(path))
        return pfmt_path_join(path, PFMT_FOLDER_SEAL);
    const char *suffix = pfmt_ends_with(path, PFMT_SEAL_SUFFIX) ? "" : PFMT_SEAL_SUFFIX;
    return asprintf(&seal, "%s%s", path, suffix) < 0 ? NULL : seal;
}

bool pfmt_path_is_sealed(const char *path)
{
    char seal[PATH_MAX];
    struct stat state;
    if (is_folder(path))
        snprintf(seal, sizeof seal, "%s/" PFMT_FOLDER_SEAL, path);
    else if (pfmt_ends_with(path, ".pdm") || pfmt_bytes_equal(pfmt_path_name(path), "pfmt"))
        return false;
    else
        snprintf(seal, sizeof seal, "%s%s", path,
                 pfmt_ends_with(path, PFMT_SEAL_SUFFIX) ? "" : PFMT_SEAL_SUFFIX);
    return lstat(seal, &state) == 0;
}

/* The digests judge what is read, so it does not matter if the name has another file by now. */
static pfmt_status read_by_name(const pfmt_input *input, pfmt_extent extent, void *bytes,
                                pfmt_error *error)
{
    pfmt_input file;
    PFMT_TRY(pfmt_input_open(&file, input->path, error));
    const pfmt_status status = pfmt_input_read_padded(&file, extent, bytes, error);
    pfmt_input_close(&file);
    return status;
}

static pfmt_status open_file(pfmt_input *input, const pfmt_shelf *shelf, const char *name,
                             uint64_t size, pfmt_error *error)
{
    static const pfmt_input_kind by_name = {read_by_name};
    (void)size;
    struct stat state;
    char *path = pfmt_path_join(shelf->folder, name);
    pfmt_status status = path ? PFMT_OK : pfmt_fail_memory(error);
    *input = (pfmt_input){0};
    if (path && (stat(path, &state) == 0 ? S_ISREG(state.st_mode)
                                         : errno != ENOENT && errno != ENOTDIR && errno != ELOOP))
        status = pfmt_input_open(input, path, error);
    if (input->kind && input->descriptor > MAX_KEPT_DESCRIPTOR) {
        close(input->descriptor);
        input->kind = &by_name;
    }
    free(path);
    return status;
}

static pfmt_status add_entry(pfmt_name_set *names, const char *folder, const char *name,
                             bool may_be_folder, pfmt_error *error)
{
    char path[PATH_MAX], marked[NAME_MAX + 2];
    struct stat state;
    snprintf(path, sizeof path, "%s/%s", folder, name);
    const bool is_real_folder = may_be_folder && lstat(path, &state) == 0 && S_ISDIR(state.st_mode);
    snprintf(marked, sizeof marked, "%s%s", name, is_real_folder ? "/" : "");
    return pfmt_name_set_add(names, marked, error);
}

static pfmt_status list_folder(pfmt_name_set *names, const pfmt_shelf *shelf, const char *folder,
                               pfmt_error *error)
{
    pfmt_name_set all = {0}, others = {0};
    char *path = pfmt_path_join(shelf->folder, folder);
    pfmt_status status =
        path ? pfmt_name_set_read_with_types(&all, &others, path, error) : pfmt_fail_memory(error);
    /* A sealed subfolder may have become a file. Its files are then reported as missing. */
    if (path && *folder && !is_folder(path))
        status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < all.count; index++)
        status = add_entry(names, path, all.names[index],
                           pfmt_name_set_has(&others, all.names[index]), error);
    pfmt_name_set_release(&others);
    pfmt_name_set_release(&all);
    free(path);
    return status;
}

pfmt_shelf pfmt_disk_shelf(const char *folder)
{
    return (pfmt_shelf){.open = open_file, list_folder, .folder = folder};
}

static pfmt_status read_seal(const pfmt_input *input, pfmt_extent extent, void *bytes,
                             pfmt_error *error)
{
    const disk_seal *self = input->context;
    return pfmt_input_read(&self->seal, extent, bytes, error);
}

static void close_seal(pfmt_input *input)
{
    disk_seal *self = input->context;
    pfmt_input_close(&self->seal);
    free(self->subject);
    free(self->folder);
    free(self->seal_path);
    free(self);
}

static pfmt_status read_attestations(uint8_t **out, size_t *size, const pfmt_input *input,
                                     pfmt_error *error)
{
    const disk_seal *self = input->context;
    return pfmt_sidecar_read(out, size, self->seal_path, error);
}

static const pfmt_shelf *shelf_of(const pfmt_input *input)
{
    const disk_seal *self = input->context;
    return &self->shelf;
}

static pfmt_status find_seal(disk_seal *self, const char *path, pfmt_error *error)
{
    if (!(self->seal_path = pfmt_seal_path_for(path)) ||
        !(self->folder = pfmt_path_parent(self->seal_path)))
        return pfmt_fail_memory(error);
    const pfmt_bytes name = pfmt_path_name(self->seal_path);
    if (!pfmt_bytes_equal(name, PFMT_FOLDER_SEAL) &&
        !(self->subject = strndup((const char *)name.data, name.size - strlen(PFMT_SEAL_SUFFIX))))
        return pfmt_fail_memory(error);
    self->shelf = pfmt_disk_shelf(self->folder);
    self->shelf.subject = self->subject;
    self->shelf.seal_path = self->seal_path;
    return pfmt_path_is_sealed(path) ? pfmt_input_open(&self->seal, self->seal_path, error)
                                     : PFMT_OK;
}

pfmt_status pfmt_path_open(pfmt_input *input, const char *path, bool may_lack_seal,
                           pfmt_error *error)
{
    static const pfmt_input_kind kind = {read_seal, close_seal, .attestations = read_attestations,
                                         .shelf = shelf_of};
    *input = (pfmt_input){0};
    if (!pfmt_path_is_sealed(path) && !is_folder(path))
        return pfmt_input_open(input, path, error);
    if (!pfmt_path_is_sealed(path) && !may_lack_seal)
        return pfmt_fail_in(error, PFMT_ERR_USAGE, path,
                            "name a file in it, or seal it with `pfmt seal`",
                            "this is a folder, and it has no " PFMT_FOLDER_SEAL);
    disk_seal *self = calloc(1, sizeof *self);
    if (!self)
        return pfmt_fail_memory(error);
    const pfmt_status status = find_seal(self, path, error);
    if (status == PFMT_OK)
        return pfmt_input_create(input, &kind, self, self->seal.size, path, error);
    close_seal(&(pfmt_input){.context = self});
    return status;
}
