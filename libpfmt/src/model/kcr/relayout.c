#include "model/kcr/relayout.h"

#define BATCH_COUNT (8 * PFMT_KIB)

static pfmt_status read_values(pfmt_relayout *self, pfmt_access access, pfmt_extent stored,
                               pfmt_error *error)
{
    PFMT_TRY(pfmt_payload_load(&self->values, access, stored, error));
    if (self->bits % 8 == 0)
        return PFMT_OK;
    uint16_t *indices = pfmt_allocate(self->count, sizeof *indices);
    if (!indices)
        return pfmt_fail_memory(error);
    pfmt_indices_unpack(indices, self->values, self->count, self->bits);
    free(self->values);
    self->values = (uint8_t *)indices;
    return PFMT_OK;
}

static uint8_t *table_at(const pfmt_relayout *self, pfmt_extent table)
{
    return self->tables + (table.offset - self->parts.values.size);
}

static pfmt_status put_exponents(const pfmt_relayout *self, pfmt_extent table,
                                 const pfmt_channel_permutation *axis, pfmt_error *error)
{
    if ((table.size > 0) != (axis->exponents != NULL))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its exponents do not fit its KCR plan");
    if (axis->exponents)
        memcpy(table_at(self, table), axis->exponents, table.size);
    return PFMT_OK;
}

static pfmt_status move_tables(pfmt_relayout *self, const pfmt_quantization *quantization,
                               const uint8_t *old_grids, const pfmt_map *to, pfmt_error *error)
{
    const pfmt_channel_permutation *order =
        quantization->per_column ? &self->transition.columns : &self->transition.rows;
    const size_t size = sizeof(pfmt_grid);
    self->tables = pfmt_allocate(self->parts.size - self->parts.values.size, 1);
    if (!self->tables)
        return pfmt_fail_memory(error);
    for (uint64_t at = 0; at < self->parts.grids.size / size; at++) {
        const uint64_t origin = quantization->per_tensor ? 0 : pfmt_shuffle_origin(order, at);
        memcpy(table_at(self, self->parts.grids) + at * size, old_grids + origin * size, size);
    }
    PFMT_TRY(put_exponents(self, self->parts.row_exponents, &to->rows, error));
    return put_exponents(self, self->parts.column_exponents, &to->columns, error);
}

pfmt_status pfmt_relayout_load(pfmt_relayout *self, pfmt_access access,
                               const pfmt_stored_tensor *stored, pfmt_kcr *from, pfmt_kcr *to,
                               pfmt_error *error)
{
    const pfmt_tensor *tensor = &stored->info.tensor;
    const pfmt_quantization *quantization = &stored->quantization;
    const json_t *plan = stored->plan;
    const uint64_t start = stored->extent.offset;
    pfmt_map old_map, new_map;
    *self =
        (pfmt_relayout){pfmt_tensor_parts_of(tensor, quantization), tensor->count,
                        quantization->bits ? quantization->bits : pfmt_dtype_bits(tensor->dtype)};
    PFMT_TRY(pfmt_kcr_map(&old_map, from, tensor, plan, error));
    PFMT_TRY(pfmt_kcr_map(&new_map, to, tensor, plan, error));
    if (pfmt_map_is_identity(&new_map))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its KCR plan is empty");
    PFMT_TRY(pfmt_map_between(&self->transition, to, &old_map, &new_map, error));
    PFMT_TRY(read_values(self, access, (pfmt_extent){start, self->parts.values.size}, error));
    if (!quantization->bits)
        return PFMT_OK;

    uint8_t *grids;
    self->transition = pfmt_map_unscaled(&self->transition);
    self->transition.dtype = self->bits == 8 ? PFMT_U8 : PFMT_U16;
    PFMT_TRY(pfmt_payload_load(
        &grids, access, (pfmt_extent){start + self->parts.grids.offset, self->parts.grids.size},
        error));
    const pfmt_status status = move_tables(self, quantization, grids, &new_map, error);
    free(grids);
    return status;
}

void pfmt_relayout_release(pfmt_relayout *self)
{
    free(self->tables);
    free(self->values);
    *self = (pfmt_relayout){0};
}

static pfmt_status gather(const pfmt_relayout *self, pfmt_extent elements, uint8_t *moved,
                          pfmt_error *error)
{
    const pfmt_map *map = &self->transition;
    const uint64_t length = pfmt_view_row_length(&map->view);
    const size_t width = pfmt_dtype_bits(map->dtype) / 8;
    pfmt_extent run;
    for (uint64_t done = 0; done < elements.size; done += run.size) {
        run =
            pfmt_view_run(&map->view, (pfmt_extent){elements.offset + done, elements.size - done});
        const uint64_t origin = pfmt_shuffle_origin(&map->rows, run.offset / length);
        PFMT_TRY(pfmt_map_apply(map, run, self->values + origin * length * width,
                                moved + done * width, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_relayout_read(const pfmt_relayout *self, pfmt_extent part, uint8_t *bytes,
                               pfmt_error *error)
{
    uint16_t moved[BATCH_COUNT * sizeof(double) / sizeof(uint16_t)];
    uint8_t packed[BATCH_COUNT];
    const uint64_t batch_size = BATCH_COUNT * self->bits / 8, size = self->parts.values.size;
    for (uint64_t index = part.offset / batch_size;
         index * batch_size < pfmt_min(pfmt_extent_end(part), size); index++) {
        const pfmt_extent batch =
            pfmt_extent_piece((pfmt_extent){0, self->count}, BATCH_COUNT, index);
        PFMT_TRY(gather(self, batch, (uint8_t *)moved, error));
        if (self->bits % 8)
            pfmt_indices_pack(packed, moved, batch.size, self->bits);
        pfmt_extent_copy(part, bytes, pfmt_index_bytes(batch, self->bits),
                         self->bits % 8 ? (void *)packed : moved);
    }
    pfmt_extent_copy(part, bytes, (pfmt_extent){size, self->parts.size - size}, self->tables);
    return PFMT_OK;
}
