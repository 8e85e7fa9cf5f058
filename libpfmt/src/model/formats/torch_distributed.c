/* The .metadata of PyTorch's distributed checkpoints: a pickle that says where each tensor lies. */
#include "core/base/placeholder.h"
#include "model/formats/pickle.h"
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

/* Records in `ends` the size that each file needs. */
static pfmt_status find_ends(pfmt_name_map *ends, const pfmt_py *root, pfmt_error *error)
{
    const pfmt_py *places = attribute_of(root, "storage_data", PFMT_PY_DICT);
    for (size_t index = 1; places && index < places->count; index += 2) {
        const pfmt_py *place = places->items[index],
                      *path = attribute_of(place, "relative_path", PFMT_PY_STRING);
        const pfmt_py *offset = attribute_of(place, "offset", PFMT_PY_INTEGER),
                      *length = attribute_of(place, "length", PFMT_PY_INTEGER);
        char name[PFMT_MAX_PATH_SIZE + 1];
        if (!path || !offset || !length || offset->integer < 0 || length->integer < 0 ||
            path->text.size >= sizeof name)
            return pfmt_fail(error, PFMT_ERR_MALFORMED,
                             "a tensor's place is not described as PyTorch does");
        snprintf(name, sizeof name, "%.*s", (int)path->text.size, path->text.data);
        const uint64_t end = (uint64_t)offset->integer + (uint64_t)length->integer;
        if (!pfmt_name_map_has(ends, name) || pfmt_name_map_get(ends, name) < end)
            PFMT_TRY(pfmt_name_map_set(ends, name, end, error));
    }
    return PFMT_OK;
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

/* The data files are audited by themselves, as series of zips. */
static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    const size_t size = auditor->input->size;
    pfmt_pickles pickles = {0};
    pfmt_name_map ends = {0};
    const pfmt_py *root;
    uint8_t *bytes;
    PFMT_TRY(auditor->check_pickles(auditor, (pfmt_pickle_search){PFMT_PICKLE_CERTAIN}));
    if (size > PFMT_MAX_PICKLE_SIZE)
        return pfmt_fail(auditor->error, PFMT_ERR_LIMIT, "the pickle is larger than 256 MiB");
    PFMT_TRY(pfmt_input_load(&bytes, auditor->input, (pfmt_extent){0, size}, auditor->error));
    pfmt_status status =
        pfmt_pickle_read(&root, &pickles, &(pfmt_cursor){{bytes, size}}, auditor->error);
    if (status == PFMT_OK)
        status = find_ends(&ends, root, auditor->error);
    for (const char *name = NULL; status == PFMT_OK && (name = pfmt_name_map_next(&ends, name));)
        status = auditor->report_failure(auditor,
                                         check_file(auditor, name, pfmt_name_map_get(&ends, name)));
    pfmt_name_map_release(&ends);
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
