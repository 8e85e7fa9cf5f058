#include "core/tensor/quantize.h"

#include <float.h>
#include <math.h>

/* The number of elements per batch, chosen so that the buffers stay in the L1 cache. */
#define BATCH 2048

/* The size of a 16x16 convolution kernel. PFMT_INDEX_PACK such kernels must fit in one batch. */
#define MAX_BALANCED_TAPS 256

/* Balancing skips values whose rounding error is at most this many steps, so zeros stay zero. */
#define MIN_REROUND_ERROR 0.125F

#define MODERATE_LIMIT 0x1p100F

uint64_t pfmt_grid_count(const pfmt_tensor *tensor, const pfmt_quantization *quantization)
{
    const pfmt_view view = pfmt_tensor_view(tensor);
    return quantization->per_tensor ? 1 : quantization->per_column ? view.columns : view.rows;
}

pfmt_tensor_parts pfmt_tensor_parts_of(const pfmt_tensor *tensor,
                                       const pfmt_quantization *quantization)
{
    if (!quantization->bits)
        return (pfmt_tensor_parts){.values = {0, tensor->size}, .size = tensor->size};
    const pfmt_view view = pfmt_tensor_view(tensor);
    pfmt_tensor_parts parts;
    parts.values = pfmt_index_bytes((pfmt_extent){0, tensor->count}, quantization->bits);
    parts.grids = (pfmt_extent){pfmt_round_up(parts.values.size, sizeof(float)),
                                pfmt_grid_count(tensor, quantization) * sizeof(pfmt_grid)};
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

static float max_index_for(unsigned bits)
{
    return (float)((1U << bits) - 1);
}

void pfmt_range_merge(pfmt_range *range, const pfmt_range *other)
{
    range->low = other->low < range->low ? other->low : range->low;
    range->high = other->high > range->high ? other->high : range->high;
    range->has_zero |= other->has_zero;
}

void pfmt_ranges_widen(pfmt_range *ranges, const float *values, size_t count)
{
    for (size_t index = 0; index < count; index++) {
        const int32_t key = pfmt_float_key((int32_t)pfmt_load_le(&values[index], sizeof(float)));
        pfmt_range_merge(&ranges[index], &(pfmt_range){key, key, key == 0 || key == -1});
    }
}

bool pfmt_range_is_moderate(const pfmt_range *range)
{
    return float_of_key(range->low) > -MODERATE_LIMIT && float_of_key(range->high) < MODERATE_LIMIT;
}

pfmt_grid pfmt_grid_fit(const pfmt_range *range, unsigned bits)
{
    const float low = float_of_key(range->low);
    const float step = (float_of_key(range->high) - low) / max_index_for(bits);
    if (step < FLT_MIN)
        return (pfmt_grid){range->has_zero ? 0 : low, 0};
    /* Pruned weights must stay pruned, so slide the grid, by half a step at most, onto zero. */
    return (pfmt_grid){range->has_zero ? rintf(low / step) * step : low, step};
}

void pfmt_indices_pack(uint8_t *restrict bytes, const uint16_t *restrict indices, size_t count,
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

void pfmt_indices_unpack(uint16_t *restrict indices, const uint8_t *restrict bytes, size_t count,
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

void pfmt_quantizer_use_tables(pfmt_quantizer *quantizer, const pfmt_tensor_parts *parts,
                               const void *tables)
{
    const int8_t *exponents = (const int8_t *)tables + parts->grids.size;
    quantizer->grids = tables;
    quantizer->row_exponents = parts->row_exponents.size ? exponents : NULL;
    quantizer->column_exponents =
        parts->column_exponents.size ? exponents + parts->row_exponents.size : NULL;
}

/* Returns an element's grid. With per-column grids, those of the next columns follow in memory. */
static const pfmt_grid *grid_at(const pfmt_quantizer *quantizer, uint64_t element)
{
    const uint64_t length = pfmt_view_row_length(&quantizer->view);
    if (quantizer->quantization.per_tensor)
        return quantizer->grids;
    return &quantizer
                ->grids[quantizer->quantization.per_column ? element % length : element / length];
}

static bool is_balanced(const pfmt_view *view)
{
    return view->taps > 1 && view->taps <= MAX_BALANCED_TAPS;
}

uint64_t pfmt_quantize_unit(const pfmt_view *view)
{
    return PFMT_INDEX_PACK * (is_balanced(view) ? view->taps : 1);
}

/*
 * Neighbouring pixels are alike, so a convolution's error depends mostly on the sum of its kernel's
 * rounding errors. Until that sum is within half a step, this rounds the value with the largest
 * error in the sum's direction the other way.
 */
static void balance_rounding(uint16_t *indices, const float *values, size_t taps, float low,
                             float scale, float max_index)
{
    float errors[MAX_BALANCED_TAPS], sum = 0;
    for (size_t tap = 0; tap < taps; tap++)
        sum += errors[tap] = (values[tap] - low) * scale - (float)indices[tap];
    const int direction = sum > 0 ? 1 : -1;
    for (int remaining = (int)(fabsf(sum) + 0.5F); remaining > 0; remaining--) {
        size_t closest = taps;
        float largest = MIN_REROUND_ERROR;
        for (size_t tap = 0; tap < taps; tap++) {
            if ((float)direction * errors[tap] > largest &&
                indices[tap] != (direction > 0 ? (int)max_index : 0)) {
                largest = (float)direction * errors[tap];
                closest = tap;
            }
        }
        if (closest == taps)
            return;
        indices[closest] = (uint16_t)(indices[closest] + direction);
        errors[closest] = 0;
    }
}

/* `run` must lie within one row and have at most BATCH elements. */
static void quantize_run(const pfmt_quantizer *quantizer, pfmt_extent run, const float *values,
                         uint16_t *indices)
{
    const pfmt_grid *grids = grid_at(quantizer, run.offset);
    const float max_index = max_index_for(quantizer->quantization.bits);
    if (!quantizer->quantization.per_column) {
        const float scale = grids->step > 0 ? 1 / grids->step : 0;
        const size_t taps = quantizer->view.taps;
        quantizer->kernels.quantize(indices, values, run.size, grids->low, scale, max_index);
        for (size_t at = 0; is_balanced(&quantizer->view) && at < run.size; at += taps)
            balance_rounding(indices + at, values + at, taps, grids->low, scale, max_index);
        return;
    }
    /*
     * A step of 0 gives an infinity or NaN. That is harmless, since every index then decodes to
     * `low`.
     */
    float positions[BATCH];
    for (size_t index = 0; index < run.size; index++)
        positions[index] = (values[index] - grids[index].low) / grids[index].step;
    quantizer->kernels.quantize(indices, positions, run.size, 0, 1, max_index);
}

static void dequantize_run(const pfmt_quantizer *quantizer, pfmt_extent run,
                           const uint16_t *restrict indices, float *restrict values)
{
    const pfmt_grid *grids = grid_at(quantizer, run.offset);
    if (quantizer->quantization.per_column)
        for (size_t index = 0; index < run.size; index++)
            values[index] = grids[index].low + (float)indices[index] * grids[index].step;
    else
        for (size_t index = 0; index < run.size; index++)
            values[index] = grids->low + (float)indices[index] * grids->step;
}

void pfmt_quantize(const pfmt_quantizer *quantizer, pfmt_extent elements, const void *values,
                   uint8_t *indices)
{
    const unsigned bits = quantizer->quantization.bits;
    const size_t width = pfmt_dtype_bits(quantizer->dtype) / 8;
    float buffer[BATCH];
    uint16_t unpacked[BATCH];
    const size_t batch = BATCH - BATCH % pfmt_quantize_unit(&quantizer->view);
    for (size_t done = 0; done < elements.size; done += batch) {
        const size_t count = pfmt_min(batch, elements.size - done);
        const float *wide = pfmt_floats_widen(buffer, (const uint8_t *)values + done * width,
                                              quantizer->dtype, count, &quantizer->kernels);
        pfmt_extent run;
        for (size_t at = 0; at < count; at += run.size) {
            run = pfmt_view_run(&quantizer->view,
                                (pfmt_extent){elements.offset + done + at, count - at});
            quantize_run(quantizer, run, wide + at, unpacked + at);
        }
        pfmt_indices_pack(indices + done * bits / 8, unpacked, count, bits);
    }
}

/* Equals ldexpf(1, exponent), but is faster when the result is a normal number. */
static float power_of_two(int exponent)
{
    if (exponent < FLT_MIN_EXP || exponent >= FLT_MAX_EXP)
        return ldexpf(1, exponent);
    return float_of_key((exponent + FLT_MAX_EXP - 1) << (FLT_MANT_DIG - 1));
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
        const float factor = power_of_two(exponent);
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
    uint16_t unpacked[BATCH];
    for (size_t done = 0; done < elements.size; done += BATCH) {
        const size_t count = pfmt_min(BATCH, elements.size - done);
        pfmt_indices_unpack(unpacked, indices + done * bits / 8, count, bits);
        pfmt_extent run;
        for (size_t at = 0; at < count; at += run.size) {
            run = pfmt_view_run(&quantizer->view,
                                (pfmt_extent){elements.offset + done + at, count - at});
            dequantize_run(quantizer, run, unpacked + at, wide + at);
            if (quantizer->row_exponents || quantizer->column_exponents)
                apply_exponents(quantizer, run, wide + at);
        }
        pfmt_floats_narrow((uint8_t *)values + done * width, wide, quantizer->dtype, count,
                           &quantizer->kernels);
    }
}
