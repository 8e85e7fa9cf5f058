#include "publish/harden/screening.h"

static void show_to_gate(void *gate, const char *name, pfmt_extent range, const uint8_t *bytes)
{
    pfmt_gate_see(gate, name, range, bytes);
}

/* An ONNX graph is stored. Of any other file only the chosen tensors are, and not an optimizer's.
 */
static pfmt_status add_network(pfmt_gate *gate, pfmt_source *source, pfmt_error *error)
{
    const pfmt_file_use use = source->onnx.model ? PFMT_USE_STORED : PFMT_USE_CONVERTED;
    source->observer = (pfmt_source_observer){show_to_gate, gate};
    for (size_t index = 0; index < source->tree.file_count; index++)
        PFMT_TRY(pfmt_gate_add_file(gate, &source->tree.files[index], use, error));
    if (use == PFMT_USE_STORED)
        return PFMT_OK;
    pfmt_value_list list = {0};
    pfmt_status status = pfmt_values_of_checkpoint(&list, &source->checkpoint, error);
    if (status == PFMT_OK)
        status = pfmt_gate_add_tensors(gate, source->weights, &list, &source->tree, error);
    pfmt_value_list_release(&list);
    return status;
}

pfmt_status pfmt_screen_model(pfmt_gate *gate, pfmt_networks *networks,
                              const pfmt_auxiliary_files *auxiliary, pfmt_error *error)
{
    const pfmt_input *archive = &networks->model.archive;
    if (archive->path) {
        const pfmt_tree_entry file = {archive->path, archive->path, archive->opened};
        PFMT_TRY(pfmt_gate_add_file(gate, &file, PFMT_USE_CONTAINER, error));
    }
    for (size_t index = 0; index < auxiliary->count; index++)
        if (auxiliary->files[index].entry)
            PFMT_TRY(
                pfmt_gate_add_file(gate, auxiliary->files[index].entry, PFMT_USE_STORED, error));
    for (size_t index = 0; index < networks->count; index++)
        PFMT_TRY(add_network(gate, &networks->items[index].source, error));
    return pfmt_gate_examine(gate, error);
}
