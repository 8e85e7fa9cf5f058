#include "model/formats/flat_audit.h"

#include <inttypes.h>
#include <stdio.h>

/* What it takes to keep a tensor and to check it, in the reader's steps. */
#define TENSOR_COST 256

pfmt_status pfmt_flat_audit_finish(pfmt_flat_audit *self)
{
    pfmt_auditor_note_unseen(self->auditor, self->unseen_count,
                             "they are quantized, sparse or packed");
    pfmt_name_map_release(&self->added);
    return self->flat.status;
}

pfmt_tensor pfmt_flat_tensor(pfmt_flat *flat, const char *name, pfmt_dtype dtype,
                             pfmt_flat_vector shape)
{
    pfmt_tensor tensor = {name, dtype};
    for (uint64_t axis = 0; axis < shape.count && flat->status == PFMT_OK; axis++)
        pfmt_tensor_add_axis(&tensor, pfmt_flat_number_at(flat, shape, axis));
    return tensor;
}

static pfmt_status add_once(pfmt_flat_audit *self, pfmt_tensor tensor, const pfmt_input *input,
                            pfmt_extent data)
{
    char key[80];
    snprintf(key, sizeof key, "%p %" PRIx64 " %" PRIx64 " %d", (const void *)input, data.offset,
             data.size, (int)tensor.dtype);
    if (pfmt_name_map_has(&self->added, key) && pfmt_tensor_measure(&tensor, NULL) == PFMT_OK &&
        tensor.size == data.size)
        return PFMT_OK;
    if (self->checkpoint->count == PFMT_FLAT_MAX_TENSORS)
        return pfmt_fail(self->flat.error, PFMT_ERR_LIMIT, "it has more than %d tensors",
                         PFMT_FLAT_MAX_TENSORS);
    PFMT_TRY(pfmt_name_map_add(&self->added, key, self->flat.error));
    return pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                   (pfmt_place){input, data.offset}, data.size);
}

void pfmt_flat_audit_add(pfmt_flat_audit *self, pfmt_tensor tensor, const pfmt_input *input,
                         pfmt_extent data)
{
    if (pfmt_flat_spend(&self->flat, TENSOR_COST))
        self->flat.status = add_once(self, tensor, input, data);
}
