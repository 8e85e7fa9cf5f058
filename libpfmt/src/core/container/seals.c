#include "core/container/seals.h"

#include "core/container/header.h"
#include "core/container/reader_state.h"
#include "core/container/sealed.h"
#include "core/container/strays.h"
#include "core/trust/sidecar.h"

#include <stdio.h>

bool pfmt_is_seal_name(const char *path)
{
    return pfmt_ends_with(path, PFMT_SEAL_SUFFIX) &&
           !pfmt_bytes_equal(pfmt_path_name(path), PFMT_SEAL_SUFFIX);
}

bool pfmt_is_folder_seal_name(const char *path)
{
    return pfmt_is_seal_name(path) && pfmt_bytes_equal(pfmt_path_name(path), PFMT_FOLDER_SEAL);
}

bool pfmt_is_seal_or_sidecar_name(const char *path)
{
    return pfmt_is_seal_name(path) || pfmt_ends_with(path, PFMT_SEAL_SUFFIX PFMT_SIDECAR_SUFFIX);
}

const char *pfmt_sealed_subject(char buffer[static PATH_MAX], const char *path)
{
    const bool is_folder = pfmt_is_folder_seal_name(path);
    struct stat state;
    if (!pfmt_is_seal_name(path) || stat(path, &state) != 0 || S_ISDIR(state.st_mode))
        return path;
    const size_t length = strlen(path) - strlen(is_folder ? PFMT_FOLDER_SEAL : PFMT_SEAL_SUFFIX);
    snprintf(buffer, PATH_MAX, "%.*s%s", (int)length, path, length ? "" : ".");
    return stat(buffer, &state) == 0 && S_ISDIR(state.st_mode) == is_folder ? buffer : path;
}

pfmt_status pfmt_starts_like_seal(bool *is_so, const pfmt_input *file, pfmt_error *error)
{
    uint8_t start[PFMT_HEADERS_SIZE];
    PFMT_TRY(pfmt_input_read_padded(file, (pfmt_extent){0, sizeof start}, start, error));
    *is_so = pfmt_header_read(&(pfmt_header){0}, start, NULL) != PFMT_ERR_UNKNOWN_FORMAT;
    return PFMT_OK;
}

typedef struct {
    pfmt_input seal;
    pfmt_shelf shelf;
    bool is_owned; /* by the reader, once that has opened */
} lone_seal;

static pfmt_status open_nothing(pfmt_input *input, const pfmt_shelf *shelf, const char *name,
                                uint64_t size, pfmt_error *error)
{
    (void)shelf, (void)name, (void)size, (void)error;
    *input = (pfmt_input){0};
    return PFMT_OK;
}

static pfmt_status read_lone(const pfmt_input *input, pfmt_extent extent, void *bytes,
                             pfmt_error *error)
{
    const lone_seal *self = input->context;
    return pfmt_input_read(&self->seal, extent, bytes, error);
}

static void close_lone(pfmt_input *input)
{
    lone_seal *self = input->context;
    if (!self->is_owned)
        return;
    pfmt_input_close(&self->seal);
    free(self);
}

static const pfmt_shelf *shelf_of_lone(const pfmt_input *input)
{
    const lone_seal *self = input->context;
    return &self->shelf;
}

static pfmt_status open_as(pfmt_reader **out, lone_seal *self, const char *subject,
                           const pfmt_open_options *options, pfmt_error *error)
{
    static const pfmt_input_kind kind = {read_lone, close_lone, .shelf = shelf_of_lone};
    pfmt_input input;
    self->shelf = (pfmt_shelf){subject, open_nothing};
    PFMT_TRY(pfmt_input_create(&input, &kind, self, self->seal.size, self->seal.path, error));
    return pfmt_reader_take(out, &input, 1, options, error);
}

/* Its name need not tell whether it is a folder's, since git renames what it shows. */
pfmt_status pfmt_seal_open_alone(pfmt_reader **out, pfmt_input *seal, const pfmt_policy *policy,
                                 const pfmt_runtime *runtime, pfmt_error *error)
{
    const pfmt_open_options options = {.policy = policy, runtime, .inspect = true};
    lone_seal *self = calloc(1, sizeof *self);
    *out = NULL;
    if (!self) {
        pfmt_input_close(seal);
        return pfmt_fail_memory(error);
    }
    self->seal = *seal;
    *seal = (pfmt_input){0};
    pfmt_status status = open_as(out, self, NULL, &options, error);
    if (status == PFMT_ERR_MALFORMED)
        status = open_as(out, self, "", &options, error);
    self->is_owned = true;
    if (status != PFMT_OK)
        close_lone(&(pfmt_input){.context = self});
    return status;
}

pfmt_status pfmt_seal_read_alone(pfmt_reader **out, const char *path, const pfmt_policy *policy,
                                 const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_input seal;
    *out = NULL;
    PFMT_TRY(pfmt_input_open(&seal, path, error));
    return pfmt_seal_open_alone(out, &seal, policy, runtime, error);
}

bool pfmt_seal_is_refused_for_strays(const pfmt_reader *reader)
{
    return reader->strays.status != PFMT_OK && reader->refusal.status == PFMT_OK;
}

pfmt_status pfmt_seal_visit_faults(const pfmt_reader *reader, pfmt_fault_visitor *visit,
                                   void *context, pfmt_error *error)
{
    const pfmt_manifest *manifest = &reader->manifest;
    const pfmt_shelf *shelf = pfmt_shelf_of(&reader->input);
    for (size_t index = 0; index < manifest->contents.file_count; index++) {
        const char *fault = pfmt_reader_file_fault(reader, index);
        if (fault)
            visit(context, pfmt_sealed_name(shelf, &manifest->contents, index), fault);
    }
    if (reader->strays.status == PFMT_OK)
        return PFMT_OK;
    pfmt_name_set strays = {0};
    const pfmt_status status =
        pfmt_list_strays(&strays, shelf, &manifest->contents, manifest->seal.ignored, error);
    for (size_t index = 0; index < strays.count; index++)
        visit(context, strays.names[index], PFMT_FAULT_ADDED);
    pfmt_name_set_release(&strays);
    return status;
}
