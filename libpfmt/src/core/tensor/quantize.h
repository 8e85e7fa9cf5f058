/* Affine quantization (spec, "Quantization"): value = (low + index * step) * 2^exponent. */
#ifndef PFMT_CORE_TENSOR_QUANTIZE_H
#define PFMT_CORE_TENSOR_QUANTIZE_H

#include "core/tensor/floats.h"

/*
 * This many indices fill whole bytes at any bit width, so element ranges start at multiples of it.
 */
#define PFMT_INDEX_PACK 4

typedef struct {
    unsigned bits; /* 6, 8 or 16; 0 for a tensor that is stored exactly */
    bool per_tensor;
    bool row_exponents;
    bool column_exponents;
    bool per_column; /* allowed only if the view has one tap */
} pfmt_quantization;

typedef struct {
    float low;
    float step;
} pfmt_grid;

/*
 * The extents of a stored tensor's parts, relative to the tensor's start. A tensor that is not
 * quantized has only `values`.
 */
typedef struct {
    pfmt_extent values;
    pfmt_extent grids;
    pfmt_extent row_exponents;
    pfmt_extent column_exponents;
    uint64_t size;
} pfmt_tensor_parts;

pfmt_tensor_parts pfmt_tensor_parts_of(const pfmt_tensor *tensor,
                                       const pfmt_quantization *quantization);

uint64_t pfmt_grid_count(const pfmt_tensor *tensor, const pfmt_quantization *quantization);

/* Returns the byte range that holds `elements`, at `bits` bits per element. */
static inline pfmt_extent pfmt_index_bytes(pfmt_extent elements, unsigned bits)
{
    return (pfmt_extent){elements.offset * bits / 8, pfmt_divide_up(elements.size * bits, 8)};
}

void pfmt_indices_pack(uint8_t *restrict bytes, const uint16_t *restrict indices, size_t count,
                       unsigned bits);
void pfmt_indices_unpack(uint16_t *restrict indices, const uint8_t *restrict bytes, size_t count,
                         unsigned bits);

void pfmt_range_merge(pfmt_range *range, const pfmt_range *other);

/* Widens ranges[i] to include values[i], for each i. */
void pfmt_ranges_widen(pfmt_range *ranges, const float *values, size_t count);

/* False if the range holds NaN, an infinity, or a value so large that it is surely a mask. */
bool pfmt_range_is_moderate(const pfmt_range *range);

/* Fits a grid to a range that pfmt_range_is_moderate accepts. Zeros stay exactly zero. */
pfmt_grid pfmt_grid_fit(const pfmt_range *range, unsigned bits);

/* The parameters for converting one tensor's elements to indices and back. */
typedef struct {
    pfmt_tensor_kernels kernels;
    pfmt_dtype dtype;
    pfmt_view view;
    pfmt_quantization quantization;
    const pfmt_grid *grids;
    const int8_t *row_exponents; /* either table may be NULL; only dequantizing uses them */
    const int8_t *column_exponents;
} pfmt_quantizer;

/* Returns the extent of a stored tensor's tables: the grids and exponents after its indices. */
static inline pfmt_extent pfmt_tensor_tables(const pfmt_tensor_parts *parts)
{
    return (pfmt_extent){parts->grids.offset, parts->size - parts->grids.offset};
}

/* Points the quantizer's grids and exponents into `tables`, the bytes at pfmt_tensor_tables. */
void pfmt_quantizer_use_tables(pfmt_quantizer *quantizer, const pfmt_tensor_parts *parts,
                               const void *tables);

/*
 * Returns the number of elements that must be quantized together, at most 1,024. The weights of a
 * convolution kernel are rounded together, so the unit is PFMT_INDEX_PACK whole kernels.
 */
uint64_t pfmt_quantize_unit(const pfmt_view *view);

/*
 * In both functions, the buffers hold only the range `elements`, which starts at a multiple of
 * PFMT_INDEX_PACK. For pfmt_quantize, the range must start at a multiple of pfmt_quantize_unit, and
 * end at a multiple or at the tensor's end.
 */
void pfmt_quantize(const pfmt_quantizer *quantizer, pfmt_extent elements, const void *values,
                   uint8_t *indices);
void pfmt_dequantize(const pfmt_quantizer *quantizer, pfmt_extent elements, const uint8_t *indices,
                     void *values);

#endif
