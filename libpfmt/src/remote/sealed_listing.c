/* A web server lists nothing, but a folder's seal tells which files to ask for. */
#include "remote/sealed.h"

#include "core/base/path.h"
#include "core/trust/sidecar.h"
#include "remote/attestations.h"
#include "remote/http/url.h"
#include "remote/input.h"
#include "remote/shelf.h"

void pfmt_remote_tell_unlisted(pfmt_remote *remote)
{
    pfmt_job_notice(remote->job,
                    "a web server does not list %.800s, so files that were added to it go "
                    "unnoticed; a pull takes none of them",
                    remote->shown);
}

static pfmt_status name_files(pfmt_name_set *names, pfmt_remote *remote,
                              const pfmt_remote_file *seal)
{
    pfmt_error *error = &remote->error;
    const pfmt_open_options options = {.runtime = &remote->job->runtime, .inspect = true};
    pfmt_input input;
    pfmt_reader *reader;
    uint8_t *lines;
    PFMT_TRY(pfmt_remote_get_attestations(&lines, &(size_t){0}, remote, seal, error));
    const bool is_attested = lines != NULL;
    free(lines);
    if (is_attested)
        PFMT_TRY(pfmt_name_set_add(names, PFMT_FOLDER_SEAL PFMT_SIDECAR_SUFFIX, error));
    PFMT_TRY(pfmt_remote_input_open(&input, remote, seal,
                                    (pfmt_remote_input_options){PFMT_READ_ONCE, .joins_seal = true},
                                    error));
    PFMT_TRY(pfmt_reader_take(&reader, &input, 1, &options, error));
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && pfmt_reader_file(reader, index); index++)
        if (!pfmt_same_text(pfmt_reader_file_fault(reader, index), "missing"))
            status = pfmt_name_set_add(names, pfmt_reader_file(reader, index)->path, error);
    pfmt_reader_free(reader);
    return status;
}

static pfmt_status add_files(pfmt_remote *remote, const pfmt_name_set *names)
{
    for (size_t index = 0; index < names->count; index++) {
        const char *url = pfmt_url_beside(remote, names->names[index]);
        pfmt_remote_file *file;
        if (!url)
            return pfmt_fail_memory(&remote->error);
        PFMT_TRY(pfmt_remote_add_file(&file, remote, names->names[index], 1));
        *file->parts = (pfmt_remote_part){url, PFMT_UNKNOWN_SIZE};
    }
    size_t length = strlen(remote->shown);
    length -= pfmt_ends_with(remote->shown, "/" PFMT_FOLDER_SEAL)
                  ? strlen("/" PFMT_FOLDER_SEAL)
                  : pfmt_ends_with(remote->shown, "/");
    remote->named = NULL;
    remote->base = pfmt_arena_format(&remote->arena, "%.*s/", (int)length, remote->shown);
    return remote->base ? PFMT_OK : pfmt_fail_memory(&remote->error);
}

pfmt_status pfmt_remote_list_by_seal(pfmt_remote *remote)
{
    bool is_sealed;
    if (remote->transport != &pfmt_transport_url)
        return PFMT_OK;
    PFMT_TRY(pfmt_url_find_folder_seal(&is_sealed, remote));
    if (!is_sealed)
        return PFMT_OK;
    pfmt_name_set names = {0};
    pfmt_status status = name_files(&names, remote, remote->files);
    if (status == PFMT_OK)
        status = add_files(remote, &names);
    if (status == PFMT_OK)
        pfmt_remote_tell_unlisted(remote);
    pfmt_name_set_release(&names);
    return status;
}
