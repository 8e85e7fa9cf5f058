#include "model/formats/trees/trees.h"

#include <math.h>

#define MAX_SIZE (2 * PFMT_GIB)

pfmt_status pfmt_trees_load(uint8_t **out, const pfmt_auditor *auditor)
{
    if (auditor->input->size > MAX_SIZE)
        return pfmt_fail(auditor->error, PFMT_ERR_LIMIT, "the file is larger than 2 GiB");
    return pfmt_input_load(out, auditor->input, (pfmt_extent){0, auditor->input->size},
                           auditor->error);
}

pfmt_status pfmt_trees_check_children(const pfmt_auditor *auditor, const json_t *children,
                                      size_t count, json_int_t low)
{
    bool is_valid = json_array_size(children) == count;
    for (size_t index = 0; is_valid && index < count; index++) {
        const json_t *child = json_array_get(children, index);
        is_valid = json_is_integer(child) && json_integer_value(child) >= low &&
                   json_integer_value(child) < (json_int_t)count;
    }
    return is_valid ? PFMT_OK
                    : pfmt_fail(auditor->error, PFMT_ERR_MALFORMED,
                                "a tree lacks nodes, or a branch leads out of it");
}

pfmt_status pfmt_trees_add_leaves(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint,
                                  const json_t *values, const json_t *children)
{
    double *leaves = pfmt_allocate(json_array_size(values), sizeof *leaves);
    size_t count = 0;
    if (!leaves)
        return pfmt_fail_memory(auditor->error);
    for (size_t index = 0; index < json_array_size(values); index++) {
        const json_t *value = json_array_get(values, index);
        if (!children || json_integer_value(json_array_get(children, index)) == -1)
            leaves[count++] = json_is_number(value) ? json_number_value(value) : NAN;
    }
    const pfmt_status status =
        pfmt_spill_append(&checkpoint->spill,
                          (pfmt_bytes){(uint8_t *)leaves, count * sizeof *leaves}, auditor->error);
    free(leaves);
    return status;
}

pfmt_status pfmt_trees_finish(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    const pfmt_input *leaves = &checkpoint->spill.written;
    const pfmt_tensor tensor = {"leaves", PFMT_F64, 1, {leaves->size / sizeof(double)}};
    return leaves->size > 0 ? pfmt_auditor_add_tensor(auditor, checkpoint, tensor,
                                                      (pfmt_place){leaves}, leaves->size)
                            : PFMT_OK;
}
