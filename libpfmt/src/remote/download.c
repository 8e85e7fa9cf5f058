#include "remote/download.h"

#include "attest/bundle.h"
#include "core/base/environment.h"
#include "core/base/path.h"
#include "model/formats/companions.h"
#include "remote/attestations.h"
#include "remote/fetch.h"
#include "remote/sealed.h"
#include "remote/whole.h"
#include "text/utf8.h"

#include <stdio.h>

/* Git names a file by the SHA-1 of a header and its bytes. The Hub tells no more of a small file.
 */
static pfmt_status has_git_id(bool *matches, const pfmt_input *input, const char *id,
                              pfmt_error *error)
{
    char header[32];
    const size_t size = (size_t)sprintf(header, "blob %ju", (uintmax_t)input->size) + 1;
    return pfmt_blob_has_digest(matches, &(pfmt_blob){.size = input->size, .input = input}, "SHA1",
                                (pfmt_bytes){(const uint8_t *)header, size}, id, error);
}

static pfmt_status check_content(pfmt_remote *remote, const pfmt_remote_file *file,
                                 const pfmt_input *input, pfmt_error *error)
{
    const uint64_t size = pfmt_remote_file_size(file);
    bool matches = size == PFMT_UNKNOWN_SIZE || size == input->size;
    if (*file->git_id)
        PFMT_TRY(has_git_id(&matches, input, file->git_id, error));
    else if (*file->parts->digest.text)
        PFMT_TRY(pfmt_remote_file_matches(&matches, remote, file, input, error));
    return matches
               ? PFMT_OK
               : pfmt_fail_hint(
                     error, PFMT_ERR_TAMPERED,
                     "try again; if it stays so, tell whoever runs the server",
                     "what arrived does not have the size and the digest that the server lists");
}

/* The first bytes show whether the rest can come in parallel ranges. */
static pfmt_status fetch_in_ranges(bool *is_done, pfmt_remote *remote, const pfmt_remote_file *file,
                                   const pfmt_output *output, pfmt_error *error)
{
    const uint64_t size = pfmt_remote_file_size(file);
    pfmt_byte_range first = {{0, pfmt_min(size, PFMT_MIB)}, NULL, output, .is_counted = true};
    PFMT_TRY(pfmt_fetch(remote, file, &first, error));
    const bool is_checked = *file->git_id || pfmt_remote_part_is_pinned(file->parts);
    *is_done = size == 0 || (is_checked && (first.arrived == size || !first.was_ignored));
    const pfmt_extent rest = {first.arrived, *is_done ? size - first.arrived : 0};
    return pfmt_fetch_runs(&(pfmt_bulk_fetch){remote, file, output, true}, &rest, 1, error);
}

static pfmt_status fetch_file(pfmt_remote *remote, const pfmt_remote_file *file,
                              const pfmt_output *output, pfmt_error *error)
{
    const uint64_t size = pfmt_remote_file_size(file);
    bool is_done = false;
    pfmt_job_begin_stage(remote->job, "pulling", size != PFMT_UNKNOWN_SIZE ? size : 0);
    if (size != PFMT_UNKNOWN_SIZE)
        PFMT_TRY(fetch_in_ranges(&is_done, remote, file, output, error));
    if (!is_done)
        PFMT_TRY(pfmt_fetch_whole(&(uint64_t){0}, remote, file, output, NULL, error));
    struct stat state;
    if (fstat(output->descriptor, &state) != 0)
        return pfmt_fail_errno(error, "examine", output->path);
    const pfmt_input written = pfmt_output_as_input(output, (uint64_t)state.st_size);
    return check_content(remote, file, &written, error);
}

/* A name from a server is untrusted, so it must lie within the folder, and replace nothing. */
static pfmt_status store_file(pfmt_download *download, const pfmt_remote_file *file,
                              const char *path, pfmt_error *error)
{
    if (!pfmt_path_is_contained(file->name) || !pfmt_is_text(pfmt_bytes_of(file->name)))
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "ask whoever runs the server",
                              "the server lists a file whose name is no plain, relative path");
    pfmt_output output = {0};
    pfmt_status status = pfmt_path_make_parents(path, error);
    if (status == PFMT_OK)
        status = pfmt_output_create(&output, path, PFMT_MODE_FILE, PFMT_KEEP_EXISTING, error);
    if (status == PFMT_OK)
        status = fetch_file(download->remote, file, &output, error);
    return pfmt_output_finish(&output, status, error);
}

pfmt_status pfmt_scratch_folder_make(char **out, pfmt_error *error)
{
    const char *scratch = pfmt_environment("TMPDIR");
    *out = pfmt_path_temporary(scratch ? scratch : "/tmp");
    if (!*out)
        return pfmt_fail_memory(error);
    if (mkdir(*out, S_IRWXU) == 0)
        return PFMT_OK;
    const pfmt_status status = pfmt_fail_errno(error, "create", *out);
    free(*out);
    *out = NULL;
    return status;
}

static pfmt_status make_folder(pfmt_download *download, pfmt_error *error)
{
    pfmt_remote *remote = download->remote;
    PFMT_TRY(pfmt_scratch_folder_make(&download->scratch, error));
    /* The folder is named as the remote one is, because a model's default name comes from that. */
    const pfmt_bytes name = pfmt_path_name(remote->origin);
    const char *own = pfmt_arena_format(&remote->arena, "%.*s", (int)name.size, name.data);
    download->folder =
        pfmt_arena_format(&remote->arena, "%s/%s/", download->scratch,
                          own && pfmt_path_is_contained(own) && !remote->named ? own : "files");
    return download->folder ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_download_file(const char **path, pfmt_download *download,
                               const pfmt_remote_file *file, pfmt_error *error)
{
    pfmt_remote *remote = download->remote;
    if (!download->scratch)
        PFMT_TRY(make_folder(download, error));
    *path = pfmt_arena_format(&remote->arena, "%s%s", download->folder, file->name);
    if (!*path)
        return pfmt_fail_memory(error);
    if (pfmt_name_map_has(&download->stored, file->name))
        return PFMT_OK;
    const pfmt_status status = store_file(download, file, *path, error);
    const char *name = status != PFMT_OK ? pfmt_remote_name_of(remote, file) : NULL;
    if (name && error && (status != PFMT_ERR_IO || !*error->file))
        snprintf(error->file, sizeof error->file, "%s", name);
    PFMT_TRY(status);
    return pfmt_name_map_add(&download->stored, file->name, error);
}

/* What a file refers to comes along, and so does its signature, if the server has them. */
static pfmt_status add_companions(pfmt_download *download, const char *path, pfmt_error *error)
{
    pfmt_input input;
    pfmt_name_set names = {0};
    PFMT_TRY(pfmt_input_open(&input, path, error));
    pfmt_status status = pfmt_companions_list(&names, &input, download->remote->named, error);
    status = pfmt_is_input_error(status) ? PFMT_OK : status;
    for (const char *const *ending = pfmt_bundle_endings; status == PFMT_OK && *ending; ending++) {
        const char *bundle =
            pfmt_arena_format(&download->remote->arena, "%s%s", download->remote->named, *ending);
        status = bundle ? pfmt_name_set_add(&names, bundle, error) : pfmt_fail_memory(error);
    }
    for (size_t index = 0; status == PFMT_OK && index < names.count; index++) {
        const pfmt_remote_file *file;
        status = pfmt_remote_look_up(&file, download->remote, names.names[index], error);
        if (status == PFMT_OK && file)
            status = pfmt_download_file(&(const char *){NULL}, download, file, error);
    }
    pfmt_name_set_release(&names);
    pfmt_input_close(&input);
    return status;
}

static pfmt_status download_all(pfmt_download *download, pfmt_error *error)
{
    pfmt_remote *remote = download->remote;
    pfmt_download_info *info = &download->info;
    *info = (pfmt_download_info){NULL, remote->origin, *remote->revision ? remote->revision : NULL,
                                 remote->model_name, remote->origin_alias};
    if (remote->named) {
        PFMT_TRY(pfmt_download_file(&info->path, download, pfmt_remote_find(remote, remote->named),
                                    error));
        PFMT_TRY(add_companions(download, info->path, error));
        return pfmt_remote_save_attestations(&download->attestation_failure, remote, info->path,
                                             error);
    }
    for (size_t index = 0; index < remote->file_count; index++)
        PFMT_TRY(pfmt_download_file(&info->path, download, &remote->files[index], error));
    info->path = download->folder;
    return PFMT_OK;
}

pfmt_status pfmt_download_start(pfmt_download **out, const char *reference,
                                const pfmt_remote_options *options, const pfmt_runtime *runtime,
                                pfmt_error *error)
{
    pfmt_remote *remote;
    *out = NULL;
    PFMT_TRY(pfmt_remote_open(&remote, reference, options, runtime, error));
    const pfmt_status status = pfmt_remote_pass_on(remote, pfmt_remote_list_by_seal(remote), error);
    *out = status == PFMT_OK ? calloc(1, sizeof **out) : NULL;
    if (!*out) {
        pfmt_remote_free(remote);
        return status == PFMT_OK ? pfmt_fail_memory(error) : status;
    }
    (*out)->remote = remote;
    return PFMT_OK;
}

static pfmt_status stand_for_path(pfmt_download **out, const char *path, pfmt_error *error)
{
    *out = calloc(1, sizeof **out + strlen(path) + 1);
    if (!*out)
        return pfmt_fail_memory(error);
    (*out)->info.path = memcpy(*out + 1, path, strlen(path));
    return PFMT_OK;
}

pfmt_status pfmt_download_new(pfmt_download **out, const char *place,
                              const pfmt_remote_options *options, const pfmt_runtime *runtime,
                              pfmt_error *error)
{
    if (!pfmt_is_remote(place, options))
        return stand_for_path(out, place, error);
    PFMT_TRY(pfmt_download_start(out, place, options, runtime, error));
    const pfmt_status status =
        pfmt_error_locate(error, download_all(*out, error), (*out)->remote->shown);
    if (status != PFMT_OK) {
        pfmt_download_free(*out);
        *out = NULL;
    }
    return status;
}

const pfmt_download_info *pfmt_download_describe(const pfmt_download *download)
{
    return &download->info;
}

void pfmt_download_unhide_error(const pfmt_download *download, pfmt_error *error)
{
    const size_t length = download->folder ? strlen(download->folder) : 0;
    char name[sizeof error->file];
    if (length == 0 || strncmp(error->file, download->folder, length) != 0)
        return;
    if (error->status == PFMT_ERR_UNAPPROVED && download->attestation_failure.status != PFMT_OK) {
        *error = download->attestation_failure;
        return;
    }
    snprintf(name, sizeof name, "%s", error->file + length);
    const pfmt_remote *remote = download->remote;
    const bool is_below = remote->base && *name;
    snprintf(error->file, sizeof error->file, "%.500s%.500s",
             is_below ? remote->base : remote->shown, is_below ? name : "");
}

void pfmt_download_free(pfmt_download *download)
{
    if (!download)
        return;
    if (download->scratch)
        pfmt_path_remove_tree(download->scratch);
    free(download->scratch);
    pfmt_name_map_release(&download->stored);
    pfmt_remote_free(download->remote);
    free(download);
}
