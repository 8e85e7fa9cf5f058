/* What a push of sealed files sends, and what it may replace. */
#include "remote/sealed.h"

#include "core/base/name_list.h"
#include "core/base/path.h"
#include "core/container/sealed.h"
#include "core/container/strays.h"
#include "core/container/successor.h"
#include "remote/input.h"
#include "remote/shelf.h"

/* The blobs lie in the very files that the reader verifies. */
static pfmt_status list_files(pfmt_remote *remote, const pfmt_reader *reader)
{
    const pfmt_input *seal = pfmt_reader_input(reader);
    const pfmt_shelf *shelf = pfmt_shelf_of(seal);
    const pfmt_contents *contents = pfmt_reader_contents(reader);
    const size_t count = contents->file_count;
    pfmt_sealed_upload *sealed = &remote->sealed;
    *sealed =
        (pfmt_sealed_upload){pfmt_arena_allocate(&remote->arena, count + 1, sizeof *sealed->blobs),
                             pfmt_arena_allocate(&remote->arena, count + 1, sizeof *sealed->names),
                             count + 1, !shelf->subject};
    if (!sealed->blobs || !sealed->names)
        return pfmt_fail_memory(&remote->error);
    for (size_t index = 0; index < count; index++) {
        const pfmt_extent place = contents->items[index].extent;
        sealed->names[index] = pfmt_sealed_name(shelf, contents, index);
        sealed->blobs[index] = (pfmt_blob){.size = place.size,
                                           .input = pfmt_reader_stored(reader),
                                           pfmt_reader_layout(reader)->data.offset + place.offset};
    }
    sealed->names[count] = (const char *)pfmt_path_name(shelf->seal_path).data;
    sealed->blobs[count] = (pfmt_blob){.size = seal->size, .input = seal};
    return PFMT_OK;
}

/* A file that changes after it was hashed fails here, or no longer has its digest at the store. */
pfmt_status pfmt_sealed_prepare_push(pfmt_remote *remote, pfmt_reader *reader)
{
    const pfmt_sealed_upload *sealed = &remote->sealed;
    PFMT_TRY(list_files(remote, reader));
    PFMT_TRY(pfmt_blobs_hash(sealed->blobs, sealed->count, remote->job, &remote->error));
    remote->whole = sealed->blobs[sealed->count - 1];
    return pfmt_transfer_verify(reader, &remote->error);
}

pfmt_status pfmt_sealed_open_former(pfmt_reader **out, const pfmt_input *seal,
                                    const pfmt_reader *reader, bool force, pfmt_error *error)
{
    const pfmt_successor successor = pfmt_successor_of(reader);
    const pfmt_status status = pfmt_successor_check(out, &successor, seal, error);
    return force && status == PFMT_ERR_USAGE ? PFMT_OK : status;
}

pfmt_status pfmt_sealed_check_room(const pfmt_shelf *shelf, const pfmt_reader *reader,
                                   const pfmt_reader *former, pfmt_error *error)
{
    const pfmt_manifest *manifest = pfmt_reader_manifest(reader);
    const pfmt_file_info *file;
    pfmt_name_set strays = {0};
    pfmt_name_list shown = {0};
    json_t *known = manifest->seal.ignored ? json_deep_copy(manifest->seal.ignored) : json_array();
    for (size_t index = 0; former && (file = pfmt_reader_file(former, index)); index++)
        pfmt_json_push(&known, json_string(file->path));
    pfmt_status status = known ? pfmt_list_strays(&strays, shelf, &manifest->contents, known, error)
                               : pfmt_fail_memory(error);
    for (size_t index = 0; index < strays.count; index++)
        pfmt_name_list_add(&shown, pfmt_bytes_of(strays.names[index]));
    if (status == PFMT_OK && strays.count > 0)
        status = pfmt_fail_hint(error, PFMT_ERR_USAGE, "name a new folder, or move those away",
                                "it holds other files, with which the model would not verify: %s",
                                shown.text);
    pfmt_name_set_release(&strays);
    json_decref(known);
    return status;
}

static pfmt_status note_former_files(pfmt_remote *remote, const pfmt_reader *former,
                                     pfmt_error *error)
{
    const pfmt_contents *contents = pfmt_reader_contents(former);
    const pfmt_shelf *shelf = pfmt_shelf_of(pfmt_reader_input(former));
    for (size_t index = 0; index < contents->file_count; index++)
        PFMT_TRY(pfmt_name_map_set(&remote->former_files, pfmt_sealed_name(shelf, contents, index),
                                   0, error));
    return PFMT_OK;
}

static pfmt_status judge_place(pfmt_remote *remote, pfmt_remote *there, const pfmt_reader *reader,
                               pfmt_error *error)
{
    there->may_be_absent = true;
    PFMT_TRY(pfmt_error_pass_on(error, there->transport->list(there), &there->error));
    const pfmt_remote_file *seal =
        pfmt_remote_find(there, there->named ? there->named : PFMT_FOLDER_SEAL);
    pfmt_input input;
    pfmt_reader *former = NULL;
    PFMT_TRY(pfmt_remote_input_open(&input, there, seal,
                                    (pfmt_remote_input_options){PFMT_READ_ONCE, .joins_seal = true},
                                    error));
    pfmt_status status = input.size > 0 ? pfmt_sealed_open_former(&former, &input, reader,
                                                                  remote->options.force, error)
                                        : PFMT_OK;
    if (status == PFMT_OK && remote->sealed.is_folder)
        status = pfmt_sealed_check_room(pfmt_shelf_of(&input), reader, former, error);
    if (status == PFMT_OK && former)
        status = note_former_files(remote, former, error);
    pfmt_reader_free(former);
    pfmt_input_close(&input);
    return status;
}

pfmt_status pfmt_sealed_check_occupant(pfmt_remote *remote, const pfmt_reader *reader,
                                       pfmt_error *error)
{
    pfmt_remote *there;
    const char *place = pfmt_arena_format(&remote->arena, "%s%s", remote->shown,
                                          remote->sealed.is_folder ? "" : PFMT_SEAL_SUFFIX);
    if (!place)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_remote_new(&there, place, &remote->options, &remote->job->runtime, error));
    const pfmt_status status = judge_place(remote, there, reader, error);
    pfmt_remote_free(there);
    return status;
}
