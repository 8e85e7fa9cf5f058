#include "tensor/quantize.h"

#include <float.h>
#include <math.h>

/* Elements at a time, so that the buffers stay in the L1 cache. */
#define BATCH 2048

#define MODERATE_LIMIT 0x1p100F

pfmt_tensor_parts pfmt_tensor_parts_of(const pfmt_tensor *tensor,
                                       const pfmt_quantization *quantization)
{
    if (!quantization->bits)
        return (pfmt_tensor_parts){.values = {0, tensor->size}, .size = tensor->size};
    const pfmt_view view = pfmt_tensor_view(tensor);
    pfmt_tensor_parts parts;
    parts.values = pfmt_index_bytes((pfmt_extent){0, tensor->count}, quantization->bits);
    parts.grids = (pfmt_extent){pfmt_round_up(parts.values.size, sizeof(float)),
                                (quantization->per_tensor ? 1 : view.rows) * sizeof(pfmt_grid)};
    parts.row_exponents =
        (pfmt_extent){pfmt_extent_end(parts.grids), quantization->row_exponents ? view.rows : 0};
    parts.column_exponents = (pfmt_extent){pfmt_extent_end(parts.row_exponents),
                                           quantization->column_exponents ? view.columns : 0};
    parts.size = pfmt_extent_end(parts.column_exponents);
    return parts;
}

static float float_of_key(int32_t key)
{
    const int32_t bits = pfmt_float_key(key);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static float top_index(unsigned bits)
{
    return (float)((1U << bits) - 1);
}

void pfmt_range_merge(pfmt_range *range, const pfmt_range *other)
{
    range->low = other->low < range->low ? other->low : range->low;
    range->high = other->high > range->high ? other->high : range->high;
    range->has_zero |= other->has_zero;
}

bool pfmt_range_is_moderate(const pfmt_range *range)
{
    return float_of_key(range->low) > -MODERATE_LIMIT && float_of_key(range->high) < MODERATE_LIMIT;
}

pfmt_grid pfmt_grid_fit(const pfmt_range *range, unsigned bits)
{
    const float low = float_of_key(range->low);
    const float step = (float_of_key(range->high) - low) / top_index(bits);
    if (step < FLT_MIN)
        return (pfmt_grid){range->has_zero ? 0 : low, 0};
    /* Pruned weights must stay pruned, so slide the grid, by half a step at most, onto zero. */
    return (pfmt_grid){range->has_zero ? rintf(low / step) * step : low, step};
}

static void pack_indices(uint8_t *restrict bytes, const uint16_t *restrict indices, size_t count,
                         unsigned bits)
{
    if (bits == 16) {
        memcpy(bytes, indices, count * sizeof *indices);
    } else if (bits == 8) {
        for (size_t index = 0; index < count; index++)
            bytes[index] = (uint8_t)indices[index];
    } else {
        uint32_t pending = 0, pending_bits = 0;
        for (size_t index = 0; index < count; index++) {
            pending |= (uint32_t)indices[index] << pending_bits;
            for (pending_bits += bits; pending_bits >= 8; pending_bits -= 8, pending >>= 8)
                *bytes++ = (uint8_t)pending;
        }
        if (pending_bits)
            *bytes = (uint8_t)pending;
    }
}

static void unpack_indices(uint16_t *restrict indices, const uint8_t *restrict bytes, size_t count,
                           unsigned bits)
{
    if (bits == 16) {
        memcpy(indices, bytes, count * sizeof *indices);
    } else if (bits == 8) {
        for (size_t index = 0; index < count; index++)
            indices[index] = bytes[index];
    } else {
        uint32_t pending = 0, pending_bits = 0;
        for (size_t index = 0; index < count; index++, pending_bits -= bits, pending >>= bits) {
            for (; pending_bits < bits; pending_bits += 8)
                pending |= (uint32_t)*bytes++ << pending_bits;
            indices[index] = (uint16_t)(pending & ((1U << bits) - 1));
        }
    }
}

static pfmt_grid grid_at(const pfmt_quantizer *quantizer, uint64_t element)
{
    const uint64_t row = element / pfmt_view_row_length(&quantizer->view);
    return quantizer->grids[quantizer->quantization.per_tensor ? 0 : row];
}

void pfmt_quantize(const pfmt_quantizer *quantizer, pfmt_extent elements, const void *values,
                   uint8_t *indices)
{
    const unsigned bits = quantizer->quantization.bits;
    const size_t width = pfmt_dtype_bits(quantizer->dtype) / 8;
    float buffer[BATCH];
    uint16_t loose[BATCH];
    for (size_t done = 0; done < elements.size; done += BATCH) {
        const size_t count = pfmt_min(BATCH, elements.size - done);
        const float *wide = pfmt_floats_widen(buffer, (const uint8_t *)values + done * width,
                                              quantizer->dtype, count, &quantizer->kernels);
        pfmt_extent run;
        for (size_t at = 0; at < count; at += run.size) {
            run = pfmt_view_run(&quantizer->view,
                                (pfmt_extent){elements.offset + done + at, count - at});
            const pfmt_grid grid = grid_at(quantizer, run.offset);
            quantizer->kernels.quantize(loose + at, wide + at, run.size, grid.low,
                                        grid.step > 0 ? 1 / grid.step : 0, top_index(bits));
        }
        pack_indices(indices + done * bits / 8, loose, count, bits);
    }
}

/* Scales a run of values within one row. */
static void apply_exponents(const pfmt_quantizer *quantizer, pfmt_extent run, float *values)
{
    const pfmt_view *view = &quantizer->view;
    const uint64_t row = run.offset / pfmt_view_row_length(view);
    uint64_t column = run.offset / view->taps % view->columns;
    uint64_t taps_left = view->taps - run.offset % view->taps;
    for (size_t at = 0; at < run.size; column++, taps_left = view->taps) {
        const int exponent =
            (quantizer->row_exponents ? quantizer->row_exponents[row] : 0) +
            (quantizer->column_exponents ? quantizer->column_exponents[column] : 0);
        const float factor = ldexpf(1, exponent);
        for (; taps_left > 0 && at < run.size; taps_left--)
            values[at++] *= factor;
    }
}

void pfmt_dequantize(const pfmt_quantizer *quantizer, pfmt_extent elements, const uint8_t *indices,
                     void *values)
{
    const unsigned bits = quantizer->quantization.bits;
    const size_t width = pfmt_dtype_bits(quantizer->dtype) / 8;
    float wide[BATCH];
    uint16_t loose[BATCH];
    for (size_t done = 0; done < elements.size; done += BATCH) {
        const size_t count = pfmt_min(BATCH, elements.size - done);
        unpack_indices(loose, indices + done * bits / 8, count, bits);
        pfmt_extent run;
        for (size_t at = 0; at < count; at += run.size) {
            run = pfmt_view_run(&quantizer->view,
                                (pfmt_extent){elements.offset + done + at, count - at});
            const pfmt_grid grid = grid_at(quantizer, run.offset);
            for (size_t index = at; index < at + run.size; index++)
                wide[index] = grid.low + (float)loose[index] * grid.step;
            if (quantizer->row_exponents || quantizer->column_exponents)
                apply_exponents(quantizer, run, wide + at);
        }
        pfmt_floats_narrow((uint8_t *)values + done * width, wide, quantizer->dtype, count,
                           &quantizer->kernels);
    }
}
