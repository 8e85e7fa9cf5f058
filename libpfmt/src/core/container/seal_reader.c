/* Joins a reader that has opened a seal to the sealed files, and tells what is wrong with them. */
#include "core/container/reader_state.h"

#include "core/base/name_list.h"
#include "core/container/sealed.h"
#include "core/container/strays.h"

#include <stdio.h>

#define MAX_NAMED_FILES 4

/* A seal that was renamed must not give two of its files one name, or a file the seal's. */
static pfmt_status check_subject(const pfmt_contents *contents, const char *subject,
                                 pfmt_error *error)
{
    for (size_t file = 1; file < contents->file_count; file++) {
        const char *path = contents->files[file].info.path;
        const char *rest = pfmt_starts_with(path, subject) ? path + strlen(subject) : NULL;
        if (rest && (*rest == '\0' || *rest == '/' || strcmp(rest, PFMT_SEAL_SUFFIX) == 0))
            return pfmt_fail(error, PFMT_ERR_MALFORMED,
                             "its seal is that of \"%.200s\", which needs \"%.200s\" beside it",
                             contents->files[0].info.path, path);
    }
    return PFMT_OK;
}

/* Otherwise a signed file could vouch for a folder, or for a file, that it does not describe. */
pfmt_status pfmt_seal_check_place(const pfmt_reader *reader, pfmt_error *error)
{
    const pfmt_shelf *shelf = pfmt_shelf_of(&reader->input);
    const pfmt_manifest *manifest = &reader->manifest;
    if (!shelf && manifest->model.sealed)
        return pfmt_fail_hint(error, PFMT_ERR_ABSENT,
                              "a seal lies with its files, as " PFMT_FOLDER_SEAL
                              " or NAME.seal; name those",
                              "this is a seal, and its files are not at hand");
    if (shelf && !manifest->model.sealed)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "its seal is a .pdm, which says nothing of its files");
    if (shelf && manifest->seal.is_folder == (shelf->subject != NULL))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its seal is that of a %s",
                         manifest->seal.is_folder ? "folder" : "single file");
    return shelf && shelf->subject ? check_subject(&manifest->contents, shelf->subject, error)
                                   : PFMT_OK;
}

pfmt_status pfmt_seal_join(pfmt_reader *reader, pfmt_copy *copy, bool has_seal, pfmt_error *error)
{
    pfmt_input origin = copy->file, joined;
    copy->file = (pfmt_input){0};
    pfmt_copy_release(copy);
    *copy = (pfmt_copy){0};
    PFMT_TRY(pfmt_sealed_open(&joined, &origin, has_seal, &reader->manifest, error));
    pfmt_copy_init(copy, joined);
    copy->absent_size = pfmt_sealed_of(&copy->file)->absent_size;
    return PFMT_OK;
}

static pfmt_status refuse_strays(pfmt_reader *reader, const pfmt_shelf *shelf, pfmt_error *error)
{
    const pfmt_manifest *manifest = &reader->manifest;
    pfmt_name_set strays = {0};
    pfmt_name_list shown = {0};
    const pfmt_status status =
        pfmt_list_strays(&strays, shelf, &manifest->contents, manifest->seal.ignored, error);
    for (size_t index = 0; index < strays.count; index++)
        pfmt_name_list_add(&shown, pfmt_bytes_of(strays.names[index]));
    if (strays.count > 0)
        pfmt_error_set(
            &reader->strays, PFMT_ERR_TAMPERED,
            "move what was added out of the folder; if it belongs there, seal the folder again",
            "%zu file%s added after it was sealed: %s", strays.count,
            strays.count == 1 ? " or folder was" : "s or folders were", shown.text);
    pfmt_name_set_release(&strays);
    return status;
}

pfmt_status pfmt_seal_survey(pfmt_reader *reader, pfmt_error *error)
{
    const pfmt_sealed *sealed = pfmt_sealed_of(&reader->copies->file);
    const pfmt_contents *contents = &reader->manifest.contents;
    /* What is not there is not hashed, however much the seal claims. */
    for (size_t index = 0; index < contents->file_count; index++) {
        const pfmt_extent whole = contents->items[index].extent;
        const uint64_t size = sealed->files[index].size;
        if (size >= whole.size)
            continue;
        const pfmt_extent chunks = pfmt_layout_chunks_of(
            &reader->manifest.layout, (pfmt_extent){whole.offset + size, whole.size - size});
        for (uint64_t chunk = chunks.offset; chunk < pfmt_extent_end(chunks); chunk++)
            pfmt_reader_mark_damaged(reader, chunk);
    }
    const pfmt_shelf *shelf = pfmt_shelf_of(&reader->input);
    return shelf->list && !shelf->subject ? refuse_strays(reader, shelf, error) : PFMT_OK;
}

pfmt_extent pfmt_seal_chunks_of(const pfmt_reader *reader, size_t file)
{
    const pfmt_extent place = reader->manifest.contents.items[file].extent;
    return place.size ? pfmt_layout_chunks_of(&reader->manifest.layout, place) : (pfmt_extent){0};
}

const char *pfmt_reader_file_fault(const pfmt_reader *reader, size_t index)
{
    if (!reader->manifest.model.sealed || index >= reader->manifest.contents.file_count)
        return NULL;
    const pfmt_input *file = &pfmt_sealed_of(&reader->copies->file)->files[index];
    if (!file->kind)
        return "missing";
    const bool is_changed =
        file->size != reader->manifest.contents.files[index].info.size ||
        pfmt_chunks_reach(reader, pfmt_seal_chunks_of(reader, index), PFMT_CHUNK_DAMAGED);
    return is_changed ? "changed" : NULL;
}

void pfmt_seal_name_damage(pfmt_damage *damage, const pfmt_reader *reader)
{
    const pfmt_contents *contents = &reader->manifest.contents;
    for (size_t index = 0; index < contents->file_count; index++) {
        const char *fault = pfmt_reader_file_fault(reader, index);
        const size_t used = strlen(damage->files);
        if (fault && damage->file_count++ < MAX_NAMED_FILES)
            snprintf(damage->files + used, sizeof damage->files - used, "%s\"%.56s\" is %s",
                     used ? ", " : "",
                     pfmt_sealed_name(pfmt_shelf_of(&reader->input), contents, index), fault);
    }
    const size_t used = strlen(damage->files);
    if (damage->file_count > MAX_NAMED_FILES)
        snprintf(damage->files + used, sizeof damage->files - used, ", and so are %zu more",
                 (size_t)damage->file_count - MAX_NAMED_FILES);
}
