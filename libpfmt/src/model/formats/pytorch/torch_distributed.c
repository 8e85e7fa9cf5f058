/*
 * The .metadata of PyTorch's distributed checkpoints: a pickle that says where each tensor lies.
 *
 * Where a file can name code, another file or a pickle, in FileSystemReader (PyTorch 2.16):
 * - the .metadata itself: judged as a pickle;
 * - an item's "relative_path": must stay in the folder, and is audited as a series of zips;
 * - the range of an item that is no tensor, which goes to torch.load without weights_only, and of a
 *   tensor named "_extra_state": judged as a further pickle, wherever in its file it lies;
 * - an item's "transform_descriptors": not read, because they choose from a fixed table. An item
 *   that is compressed with zstd is expanded.
 */
#include "core/base/placeholder.h"
#include "model/formats/pickle/pickle.h"
#include "model/formats/pickle/torch_objects.h"
#include "model/formats/table.h"

#include <stdio.h>

#define MODULE "torch.distributed.checkpoint.metadata"
#define MODULE_SEARCH_SIZE 64

static bool has_signature(pfmt_file_head head)
{
    return pfmt_bytes_start_with(head.bytes, "\x80") &&
           memmem(head.bytes.data, pfmt_min(head.bytes.size, MODULE_SEARCH_SIZE), MODULE,
                  strlen(MODULE));
}

static const pfmt_py *attribute_of(const pfmt_py *object, const char *name, pfmt_py_kind kind)
{
    const pfmt_py *value =
        pfmt_py_is(object, PFMT_PY_CALL) ? pfmt_py_get(object->state, name) : NULL;
    return pfmt_py_is(value, kind) ? value : NULL;
}

typedef struct {
    char file[PFMT_MAX_PATH_SIZE + 1];
    pfmt_extent range;
} item_place;

static pfmt_status read_place(item_place *out, const pfmt_py *place, pfmt_error *error)
{
    const pfmt_py *path = attribute_of(place, "relative_path", PFMT_PY_STRING),
                  *offset = attribute_of(place, "offset", PFMT_PY_INTEGER),
                  *length = attribute_of(place, "length", PFMT_PY_INTEGER);
    if (!path || !offset || !length || offset->integer < 0 || length->integer < 0 ||
        path->text.size >= sizeof out->file)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "a tensor's place is not described as PyTorch does");
    snprintf(out->file, sizeof out->file, "%.*s", (int)path->text.size, path->text.data);
    out->range = (pfmt_extent){(uint64_t)offset->integer, (uint64_t)length->integer};
    return PFMT_OK;
}

/* Records in `ends` the size that each file needs. */
static pfmt_status find_ends(pfmt_name_map *ends, const pfmt_py *places, pfmt_error *error)
{
    for (size_t index = 1; index < places->count; index += 2) {
        item_place place = {""};
        PFMT_TRY(read_place(&place, places->items[index], error));
        const uint64_t end = pfmt_extent_end(place.range);
        if (!pfmt_name_map_has(ends, place.file) || pfmt_name_map_get(ends, place.file) < end)
            PFMT_TRY(pfmt_name_map_set(ends, place.file, end, error));
    }
    return PFMT_OK;
}

/* The key of a tensor has its offset within the whole tensor. */
static pfmt_status check_item(const pfmt_auditor *auditor, const pfmt_py *key, const pfmt_py *value)
{
    const pfmt_py *full_name = attribute_of(key, "fqn", PFMT_PY_STRING);
    const pfmt_bytes text = full_name ? full_name->text : pfmt_bytes_of("an item");
    if (attribute_of(key, "offset", PFMT_PY_CALL) && full_name &&
        !memmem(text.data, text.size, PFMT_EXTRA_STATE, strlen(PFMT_EXTRA_STATE)))
        return PFMT_OK;
    char name[PFMT_MAX_PATH_SIZE + 1];
    item_place place = {""};
    pfmt_input file;
    snprintf(name, sizeof name, "%.*s", (int)pfmt_min(text.size, sizeof name), text.data);
    PFMT_TRY(read_place(&place, value, auditor->error));
    PFMT_TRY(auditor->open_companion(&file, auditor, place.file));
    const pfmt_input item = pfmt_input_window(&file, place.range, name);
    const pfmt_status status = auditor->check(auditor, (pfmt_embedded){.inner_pickle = &item});
    pfmt_input_close(&file);
    return status;
}

static pfmt_status check_file(const pfmt_auditor *auditor, const char *name, uint64_t end)
{
    pfmt_input file;
    PFMT_TRY(auditor->open_companion(&file, auditor, name));
    pfmt_status status = pfmt_refuse_placeholder(&file, auditor->error);
    if (status == PFMT_OK || file.size == 0)
        status = pfmt_input_require_size(&file, end, auditor->error);
    pfmt_input_close(&file);
    return pfmt_error_about(auditor->error, status, "its data file", name);
}

/* A file that is missing or short is reported once, and the items are then left alone. */
static pfmt_status check_places(const pfmt_auditor *auditor, const pfmt_py *places)
{
    pfmt_name_map ends = {0};
    bool has_all_files = true;
    pfmt_status status = find_ends(&ends, places, auditor->error);
    for (const char *name = NULL; status == PFMT_OK && (name = pfmt_name_map_next(&ends, name));) {
        status = check_file(auditor, name, pfmt_name_map_get(&ends, name));
        has_all_files &= status == PFMT_OK;
        status = auditor->report_failure(auditor, status);
    }
    pfmt_name_map_release(&ends);
    for (size_t index = 0; status == PFMT_OK && has_all_files && index < places->count; index += 2)
        status = check_item(auditor, places->items[index], places->items[index + 1]);
    return status;
}

/* The data files are audited by themselves, as series of zips. */
static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    const size_t size = auditor->input->size;
    pfmt_pickles pickles = {0};
    const pfmt_py *root;
    uint8_t *bytes;
    PFMT_TRY(auditor->check(auditor, (pfmt_embedded){&(pfmt_pickle_search){PFMT_PICKLE_CERTAIN}}));
    if (size > PFMT_MAX_PICKLE_SIZE)
        return pfmt_fail(auditor->error, PFMT_ERR_LIMIT, "the pickle is larger than 256 MiB");
    PFMT_TRY(pfmt_input_load(&bytes, auditor->input, (pfmt_extent){0, size}, auditor->error));
    pfmt_status status =
        pfmt_pickle_read(&root, &pickles, &(pfmt_cursor){{bytes, size}}, auditor->error);
    const pfmt_py *places = attribute_of(root, "storage_data", PFMT_PY_DICT);
    if (places)
        status = check_places(auditor, places);
    pfmt_arena_release(&pickles.arena);
    free(bytes);
    return status;
}

const pfmt_format pfmt_format_torch_distributed = {
    .name = "pickle",
    .content = PFMT_HOLDS_TENSORS,
    .has_signature = has_signature,
    .audit = audit,
    .starts_with_pickles = true,
};
