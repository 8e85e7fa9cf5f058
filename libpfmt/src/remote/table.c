#include "remote/table.h"

#include "core/base/memory.h"
#include "remote/oci/name.h"

#include <stdio.h>
#include <unistd.h>

#define ADDRESS(name) &pfmt_transport_##name,
static const pfmt_transport *const transports[] = {PFMT_TRANSPORT_TABLE(ADDRESS) NULL};

/* Returns NULL if the reference has no known scheme. `scheme_size` is then 0. */
static const pfmt_transport *find_transport(size_t *scheme_size, const char *reference)
{
    for (size_t row = 0; transports[row]; row++) {
        const pfmt_transport *transport = transports[row];
        for (size_t at = 0; at < PFMT_COUNT_OF(transport->schemes) && transport->schemes[at];
             at++) {
            *scheme_size = strlen(transport->schemes[at]);
            if (strncmp(reference, transport->schemes[at], *scheme_size) == 0)
                return transport;
        }
    }
    *scheme_size = 0;
    return NULL;
}

/* Whether the text could not just as well be the path of a file. */
static bool is_plainly_reference(const char *text)
{
    size_t scheme_size;
    return find_transport(&scheme_size, text) || strstr(text, "://") || pfmt_oci_is_full_name(text);
}

bool pfmt_is_remote(const char *text, const pfmt_remote_options *options)
{
    pfmt_remote_options given;
    const bool is_plain =
        pfmt_options_copy(&given, sizeof given, options, NULL) == PFMT_OK && given.plain_http;
    return (is_plainly_reference(text) || (is_plain && pfmt_oci_starts_with_host(text))) &&
           access(text, F_OK) != 0;
}

bool pfmt_is_layout_folder(const char *path)
{
    char marker[PATH_MAX];
    snprintf(marker, sizeof marker, "%s/oci-layout", path);
    return access(marker, F_OK) == 0;
}

bool pfmt_names_repository(const char *text)
{
    char host[NAME_MAX + 1];
    snprintf(host, sizeof host, "%.*s", (int)strcspn(text, "/"), text);
    return pfmt_oci_starts_with_host(text) && !pfmt_ends_with(text, ".pdm") &&
           !pfmt_ends_with(text, "/") && access(host, F_OK) != 0;
}

static pfmt_status set_up(pfmt_remote *remote, const char *reference,
                          const pfmt_remote_options *options, const pfmt_runtime *runtime)
{
    pfmt_remote_options given;
    size_t scheme_size;
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, options, &remote->error));
    PFMT_TRY(pfmt_job_init(&remote->own_job, runtime, &remote->error));
    PFMT_TRY(pfmt_patience_init(&remote->patience, &remote->error));
    remote->job = &remote->own_job;
    remote->origin = remote->shown;
    const pfmt_transport *transport = find_transport(&scheme_size, reference);
    remote->transport = transport ? transport : &pfmt_transport_registry;
    remote->state = calloc(1, remote->transport->state_size);
    remote->reference = pfmt_arena_copy(&remote->arena, reference);
    remote->options = given;
    remote->options.ca_file = given.ca_file ? pfmt_arena_copy(&remote->arena, given.ca_file) : NULL;
    if (!remote->state || !remote->reference || (given.ca_file && !remote->options.ca_file))
        return pfmt_fail_memory(&remote->error);
    snprintf(remote->shown, sizeof remote->shown, "%s", reference);
    return remote->transport->connect(remote, remote->reference + scheme_size);
}

pfmt_status pfmt_remote_new(pfmt_remote **out, const char *reference,
                            const pfmt_remote_options *options, const pfmt_runtime *runtime,
                            pfmt_error *error)
{
    pfmt_remote *remote = calloc(1, sizeof *remote);
    *out = NULL;
    if (!remote)
        return pfmt_fail_memory(error);
    const pfmt_status status =
        pfmt_remote_pass_on(remote, set_up(remote, reference, options, runtime), error);
    if (status == PFMT_OK)
        *out = remote;
    else
        pfmt_remote_free(remote);
    return status;
}

static void release_files(pfmt_remote *remote)
{
    for (size_t file = 0; file < remote->file_count; file++)
        for (size_t part = 0; part < remote->files[file].part_count; part++)
            free(remote->files[file].parts[part].target);
    free(remote->files);
    pfmt_name_map_release(&remote->indices);
}

void pfmt_remote_free(pfmt_remote *remote)
{
    if (!remote)
        return;
    if (remote->state && remote->transport->release)
        remote->transport->release(remote);
    free(remote->state);
    release_files(remote);
    pfmt_name_map_release(&remote->former_files);
    pfmt_arena_release(&remote->arena);
    free(remote);
}

void pfmt_remote_view_open(pfmt_remote *view, const pfmt_remote *whole, const pfmt_remote_tag *tag)
{
    *view = (pfmt_remote){whole->transport,
                          whole->state,
                          whole->reference,
                          .options = whole->options,
                          .job = whole->job,
                          .files = whole->files,
                          .file_count = whole->file_count,
                          .indices = whole->indices,
                          .base = whole->base,
                          .tag = tag};
    snprintf(view->shown, sizeof view->shown, "%s", tag ? tag->reference : whole->shown);
}

void pfmt_remote_view_close(pfmt_remote *view)
{
    if (view->tag)
        release_files(view);
    pfmt_arena_release(&view->arena);
}

pfmt_status pfmt_remote_open(pfmt_remote **out, const char *reference,
                             const pfmt_remote_options *options, const pfmt_runtime *runtime,
                             pfmt_error *error)
{
    PFMT_TRY(pfmt_remote_new(out, reference, options, runtime, error));
    const pfmt_status status = pfmt_remote_pass_on(*out, (*out)->transport->list(*out), error);
    if (status != PFMT_OK) {
        pfmt_remote_free(*out);
        *out = NULL;
    }
    return status;
}

pfmt_status pfmt_remote_choose_pdm(const pfmt_remote_file **out, pfmt_remote *remote)
{
    size_t count = 0;
    *out = NULL;
    for (const pfmt_remote_file *file = remote->files;
         file < PFMT_END_OF(remote->files, remote->file_count); file++) {
        if (remote->named ? strcmp(file->name, remote->named) == 0
                          : pfmt_ends_with(file->name, ".pdm")) {
            *out = file;
            count++;
        }
    }
    if (count == 1)
        return PFMT_OK;
    return pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE,
                          count ? "add the path of one to the reference"
                                : "`pfmt audit` and `pfmt pack` take models in other formats",
                          "it holds %zu .pdm files%s", count, count ? "" : ", and no seal");
}

const char *pfmt_remote_name_of(pfmt_remote *remote, const pfmt_remote_file *file)
{
    return remote->base ? pfmt_arena_format(&remote->arena, "%s%s", remote->base, file->name)
                        : remote->shown;
}

pfmt_status pfmt_remote_pass_on(const pfmt_remote *remote, pfmt_status status, pfmt_error *error)
{
    return pfmt_error_locate(error, pfmt_error_pass_on(error, status, &remote->error),
                             remote->shown);
}
