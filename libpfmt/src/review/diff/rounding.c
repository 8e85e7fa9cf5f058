#include "review/diff/rounding.h"

#include <math.h>

#define SAMPLE_COUNT 256
#define LEAST_SAMPLE_COUNT 6

/* In steps: how far a kernel's weights can move, and how far off its grid a value can be computed.
 */
#define KERNEL_REACH 0.875
#define GRID_TOLERANCE 0.02

enum {
    AS_PFMT_DOES,
    AFFINE_THROUGH_ZERO,
    SYMMETRIC,
    SYMMETRIC_FULL_RANGE,
    SCHEME_COUNT,
};

typedef struct {
    uint64_t indices[SAMPLE_COUNT];
    size_t count;
} samples;

/* The most by which storing a value in its type can change it. */
static double storing_error(pfmt_dtype dtype, double value)
{
    return dtype == PFMT_BF16  ? fabs(value) * 0x1p-8
           : dtype == PFMT_F16 ? fmax(fabs(value) * 0x1p-11, 0x1p-25)
                               : fabs(value) * 0x1p-22;
}

static double signed_reach(const pfmt_rounding *self, const pfmt_loaded *side, uint64_t index)
{
    const pfmt_view *view = &self->view;
    if (!side->quantization.bits)
        return 0;
    const double step = (double)side->row_steps[index / pfmt_view_row_length(view)] *
                        side->column_steps[index / view->taps % view->columns];
    return step * ((view->taps > 1 ? KERNEL_REACH : 0.5) + GRID_TOLERANCE) +
           storing_error(side->tensor.dtype, pfmt_loaded_value(side, index));
}

static double narrowed(double value, pfmt_dtype dtype)
{
    const pfmt_tensor_kernels kernels = pfmt_tensor_kernels_for(PFMT_CPU_PORTABLE);
    uint64_t bits = 0;
    pfmt_floats_narrow(&bits, &(float){(float)value}, dtype, 1, &kernels);
    return pfmt_element_value(dtype, bits);
}

static double value_of_key(int32_t key)
{
    return pfmt_element_value(PFMT_F32, (uint32_t)pfmt_float_key(key));
}

static pfmt_grid grid_at(const pfmt_rounding *self, uint64_t index)
{
    const pfmt_view *view = &self->view;
    const uint64_t place = self->granularity == PFMT_BY_ROW ? index / pfmt_view_row_length(view)
                           : self->granularity == PFMT_BY_COLUMN
                               ? index / view->taps % view->columns
                               : 0;
    const pfmt_range *range = &self->ranges[self->granularity][place];
    if (self->scheme == AS_PFMT_DOES)
        return pfmt_grid_fit(range, self->bits);
    const double low = fmin(value_of_key(range->low), 0), high = fmax(value_of_key(range->high), 0);
    const double top = (1 << self->bits) - 1;
    const double step = self->scheme == AFFINE_THROUGH_ZERO
                            ? (high - low) / top
                            : 2 * fmax(high, -low) / (self->scheme == SYMMETRIC ? top - 1 : top);
    return (pfmt_grid){0, (float)step};
}

/* `tolerance` becomes the share of a step within which the rounded value counts as on the grid. */
static bool lies_on_grid(double *tolerance, const pfmt_rounding *self, uint64_t index)
{
    const pfmt_grid grid = grid_at(self, index);
    const double rounded = pfmt_loaded_value(self->rounded, index);
    const double place = (rounded - grid.low) / grid.step;
    *tolerance = GRID_TOLERANCE + storing_error(self->rounded->tensor.dtype, rounded) / grid.step;
    return fabs(place - rint(place)) <= *tolerance &&
           fabs(rounded - pfmt_loaded_value(self->exact, index)) <=
               (KERNEL_REACH + *tolerance) * grid.step;
}

bool pfmt_rounding_explains(const pfmt_rounding *rounding, uint64_t index)
{
    if (rounding->kind == PFMT_ROUNDED_NOT)
        return false;
    if (rounding->kind == PFMT_ROUNDED_TO_GRID)
        return lies_on_grid(&(double){0}, rounding, index);
    const double exact = pfmt_loaded_value(rounding->exact, index);
    const double rounded = pfmt_loaded_value(rounding->rounded, index);
    if (rounding->kind == PFMT_ROUNDED_TO_FLOAT)
        return narrowed(exact, rounding->narrow) == rounded;
    return fabs(exact - rounded) <= signed_reach(rounding, rounding->exact, index) +
                                        signed_reach(rounding, rounding->rounded, index);
}

/*
 * Nine in ten must fit, so that other changes on top of the rounding are told apart from it. Where
 * a type is too coarse to show a grid, any value would fit, and so does not count.
 */
static bool fits(const pfmt_rounding *self, const samples *some)
{
    size_t tried = 0, missed = 0;
    for (size_t index = 0; index < some->count && missed <= some->count / 10; index++) {
        double tolerance = 0;
        const bool is_explained = self->kind == PFMT_ROUNDED_TO_GRID
                                      ? lies_on_grid(&tolerance, self, some->indices[index])
                                      : pfmt_rounding_explains(self, some->indices[index]);
        tried += tolerance < 0.25;
        missed += !is_explained;
    }
    return missed <= tried / 10 &&
           tried >= (self->kind == PFMT_ROUNDED_TO_GRID ? LEAST_SAMPLE_COUNT : 1);
}

static bool try_floats(pfmt_rounding *self, const samples *some)
{
    static const pfmt_dtype types[] = {PFMT_BF16, PFMT_F16, PFMT_F32};
    self->kind = PFMT_ROUNDED_TO_FLOAT;
    for (size_t index = 0; index < PFMT_COUNT_OF(types); index++) {
        self->narrow = types[index];
        self->bits = pfmt_dtype_bits(self->narrow);
        if (fits(self, some))
            return true;
    }
    return false;
}

static pfmt_status measure_ranges(pfmt_rounding *self, pfmt_error *error)
{
    const pfmt_view *view = &self->view;
    const uint64_t counts[] = {1, view->rows, view->columns};
    pfmt_range **ranges = self->ranges;
    for (pfmt_granularity by = 0; by < PFMT_GRANULARITY_COUNT; by++) {
        if (!ranges[by] && (ranges[by] = pfmt_allocate(counts[by], sizeof **ranges)) == NULL)
            return pfmt_fail_memory(error);
        for (uint64_t place = 0; place < counts[by]; place++)
            ranges[by][place] = PFMT_EMPTY_RANGE;
    }
    for (uint64_t row = 0, index = 0; row < view->rows; row++) {
        for (uint64_t column = 0; column < view->columns; column++) {
            pfmt_range kernel = PFMT_EMPTY_RANGE;
            for (uint64_t tap = 0; tap < view->taps; tap++)
                pfmt_ranges_widen(&kernel, &(float){(float)pfmt_loaded_value(self->exact, index++)},
                                  1);
            pfmt_range_merge(&ranges[PFMT_BY_ROW][row], &kernel);
            pfmt_range_merge(&ranges[PFMT_BY_COLUMN][column], &kernel);
        }
        pfmt_range_merge(ranges[PFMT_BY_TENSOR], &ranges[PFMT_BY_ROW][row]);
    }
    return PFMT_OK;
}

static bool try_grids(pfmt_rounding *self, const samples *some)
{
    static const unsigned widths[] = {16, 8, 7, 6, 5, 4, 3, 2};
    self->kind = PFMT_ROUNDED_TO_GRID;
    for (size_t index = PFMT_COUNT_OF(widths); index-- > 0;) {
        self->bits = widths[index];
        for (self->granularity = 0; self->granularity < PFMT_GRANULARITY_COUNT; self->granularity++)
            for (self->scheme = 0; self->scheme < SCHEME_COUNT; self->scheme++)
                if (fits(self, some))
                    return true;
    }
    return false;
}

/* Scattered, so that no pattern of rows or columns is met again and again. */
static void choose_samples(samples *some, const uint8_t *differs, uint64_t length, uint64_t count)
{
    const uint64_t stride = pfmt_divide_up(count, SAMPLE_COUNT);
    for (uint64_t index = 0, seen = 0, wanted = 0; index < length && some->count < SAMPLE_COUNT;
         index++) {
        if (!differs[index] || seen++ != wanted)
            continue;
        some->indices[some->count++] = index;
        wanted = some->count * stride + (some->count * 0x9e3779b97f4a7c15 >> 32) % stride;
    }
}

static bool try_signed_steps(pfmt_rounding *self, const samples *some, bool is_widespread)
{
    const pfmt_quantization *first = &self->exact->quantization,
                            *second = &self->rounded->quantization;
    self->kind = PFMT_ROUNDED_AS_SIGNED;
    self->bits = first->bits && second->bits ? (unsigned)pfmt_min(first->bits, second->bits)
                                             : first->bits + second->bits;
    /* A grid of 16 bits is finer than a float of 16, except near zero. */
    const bool is_fine = self->bits == 16 && self->exact->width == sizeof(uint16_t);
    const bool are_alike = first->bits == second->bits && first->per_tensor == second->per_tensor &&
                           first->per_column == second->per_column;
    return !are_alike && (is_widespread || is_fine) && fits(self, some);
}

pfmt_status pfmt_rounding_find(pfmt_rounding *rounding, const pfmt_loaded *before,
                               const pfmt_loaded *after, const uint8_t *differs, uint64_t count,
                               pfmt_error *error)
{
    samples some = {0};
    *rounding = (pfmt_rounding){.exact = before, after, pfmt_tensor_view(&before->tensor)};
    if (count == 0 || !pfmt_dtype_is_weight(before->tensor.dtype) ||
        !pfmt_dtype_is_weight(after->tensor.dtype))
        return PFMT_OK;
    /* Rounding changes nearly every value, apart from the zeros of a pruned tensor. */
    uint64_t nonzero = 0;
    for (uint64_t index = 0; index < before->tensor.count; index++)
        nonzero += pfmt_loaded_bits(before, index) << (65 - 8 * before->width) != 0;
    const bool is_widespread = 4 * count >= nonzero;
    choose_samples(&some, differs, before->tensor.count, count);
    if (try_signed_steps(rounding, &some, is_widespread))
        return PFMT_OK;
    for (int turn = 0; turn < 2 && (is_widespread || before->width != after->width); turn++) {
        rounding->exact = turn ? after : before;
        rounding->rounded = turn ? before : after;
        if (try_floats(rounding, &some))
            return PFMT_OK;
        PFMT_TRY(measure_ranges(rounding, error));
        if (try_grids(rounding, &some))
            return PFMT_OK;
    }
    rounding->kind = PFMT_ROUNDED_NOT;
    rounding->bits = 0;
    return PFMT_OK;
}

void pfmt_rounding_release(pfmt_rounding *rounding)
{
    for (pfmt_granularity by = 0; by < PFMT_GRANULARITY_COUNT; by++)
        free(rounding->ranges[by]);
    *rounding = (pfmt_rounding){0};
}
