#include "review/diff/operand_tensors.h"

#include "model/formats/base/properties.h"
#include "model/kcr/seed.h"
#include "model/source/onnx_digest.h"

static pfmt_status list_hardened(pfmt_operand_tensors *side, const pfmt_stored_part *part,
                                 pfmt_error *error)
{
    const pfmt_value_list *all = &side->operand->view.list;
    side->has_kcr = part->info.kcr;
    for (size_t index = 0; index < all->count; index++)
        if (all->items[index].part == &part->info)
            PFMT_TRY(pfmt_value_list_add(&side->list, all->items[index], error));
    return PFMT_OK;
}

static pfmt_status find_properties(pfmt_operand_tensors *side, const pfmt_stored_part *stored,
                                   pfmt_error *error)
{
    if (!side->operand->model.choice.takes_everything)
        return PFMT_OK;
    side->properties =
        side->source.model ? json_incref(side->source.checkpoint.properties) : json_object();
    if (!side->properties)
        return pfmt_fail_memory(error);
    if (side->source.onnx.model)
        return pfmt_onnx_add_properties(side->properties, &side->source, error);
    return pfmt_properties_add_metadata(side->properties, stored ? stored->metadata : NULL, error);
}

static pfmt_status open_side(pfmt_operand_tensors *side, const pfmt_weights_file *file,
                             pfmt_job *job, pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &side->source.checkpoint;
    if (!file->stored || file->stored->is_onnx)
        PFMT_TRY(pfmt_source_open(&side->source, &side->operand->model, file->path,
                                  PFMT_TAKE_ALL_WEIGHTS, job, error));
    PFMT_TRY(find_properties(side, file->stored, error));
    if (file->stored)
        return list_hardened(side, file->stored, error);
    side->operand->found_state_dict |= checkpoint->found_state_dict;
    for (size_t index = 0; index < checkpoint->count; index++)
        if (checkpoint->locations[index].beside)
            PFMT_TRY(pfmt_name_map_add(&side->members, checkpoint->locations[index].beside, error));
    return pfmt_values_of_checkpoint(&side->list, checkpoint, error);
}

pfmt_status pfmt_operand_tensors_open(pfmt_operand_tensors *side, pfmt_operand *operand,
                                      const pfmt_weights_file *file, pfmt_job *job,
                                      pfmt_error *error)
{
    *side = (pfmt_operand_tensors){operand};
    return pfmt_error_locate(error, open_side(side, file, job, error), operand->path);
}

void pfmt_operand_tensors_close(pfmt_operand_tensors *side)
{
    json_decref(side->properties);
    free(side->maps);
    pfmt_name_map_release(&side->members);
    pfmt_value_list_release(&side->list);
    pfmt_source_close(&side->source);
    *side = (pfmt_operand_tensors){0};
}

bool pfmt_operand_tensors_has_member(const pfmt_operand_tensors *side, const char *member)
{
    return pfmt_name_map_has(&side->members, member);
}

pfmt_status pfmt_operand_tensors_undo_kcr(pfmt_operand_tensors *side, pfmt_error *error)
{
    pfmt_operand *operand = side->operand;
    if (!operand->kcr.groups)
        PFMT_TRY(
            pfmt_error_locate(error,
                              pfmt_kcr_derive(&operand->kcr, pfmt_reader_manifest(operand->reader),
                                              operand->key, error),
                              operand->path));
    side->maps = pfmt_allocate(side->list.count, sizeof *side->maps);
    if (!side->maps)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < side->list.count; index++) {
        pfmt_values *values = &side->list.items[index];
        pfmt_map *map = &side->maps[index];
        PFMT_TRY(pfmt_error_about(
            error, pfmt_kcr_map(map, &operand->kcr, &values->tensor, values->plan, error), "tensor",
            values->tensor.name));
        /*
         * A quantized tensor stores KCR's scaling as exponents, so dropping them undoes the
         * scaling.
         */
        values->quantizer.row_exponents = values->quantizer.column_exponents = NULL;
        if (values->quantizer.quantization.bits)
            *map = pfmt_map_unscaled(map);
    }
    return PFMT_OK;
}

pfmt_status pfmt_operand_tensors_check_unchanged(const pfmt_operand_tensors *side,
                                                 pfmt_error *error)
{
    return side->source.model ? pfmt_source_check_unchanged(&side->source, error) : PFMT_OK;
}
