#include "review/diff/rounding.h"

#include <math.h>

#define SAMPLE_COUNT 256
#define MIN_SAMPLE_COUNT 6

/*
 * Both are in grid steps: the largest rounding error of a weight in a convolution kernel, and how
 * far from a grid point arithmetic error can leave a value.
 */
#define MAX_KERNEL_ERROR 0.875
#define GRID_TOLERANCE 0.02

/*
 * Rounding moves a value by a quarter of a step on average, with this deviation. Training a rounded
 * model a little leaves it far nearer to its grid.
 */
#define MEAN_ERROR 0.25
#define ERROR_DEVIATION 0.145
#define SUFFICIENT_MEAN_ERROR 0.18

/* A range that differs by less is equal but for arithmetic, and one that differs by more is
 * damaged. */
#define MIN_DRIFT 5e-7
#define MAX_DRIFT 0.01

enum {
    AFFINE_MIN_MAX,
    AFFINE_THROUGH_ZERO,
    SYMMETRIC,
    SYMMETRIC_FULL_RANGE,
    SCHEME_COUNT,
};

typedef struct {
    uint64_t indices[SAMPLE_COUNT];
    size_t count;
} sample_set;

/* Returns the largest error from storing `value` as `dtype`. */
static double storage_error(pfmt_dtype dtype, double value)
{
    return dtype == PFMT_BF16  ? fabs(value) * 0x1p-8
           : dtype == PFMT_F16 ? fmax(fabs(value) * 0x1p-11, 0x1p-25)
                               : fabs(value) * 0x1p-22;
}

static double stored_step(const pfmt_rounding *self, const pfmt_loaded_tensor *side, uint64_t index)
{
    const pfmt_view *view = &self->view;
    return !side->quantization.bits ? 0
                                    : (double)side->row_steps[index / pfmt_view_row_length(view)] *
                                          side->column_steps[index / view->taps % view->columns];
}

static double stored_grid_error(const pfmt_rounding *self, const pfmt_loaded_tensor *side,
                                uint64_t index)
{
    if (!side->quantization.bits)
        return 0;
    return stored_step(self, side, index) *
               ((self->view.taps > 1 ? MAX_KERNEL_ERROR : 0.5) + GRID_TOLERANCE) +
           storage_error(side->tensor.dtype, pfmt_loaded_value(side, index));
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
    if (self->scheme == AFFINE_MIN_MAX)
        return pfmt_grid_fit(range, self->bits);
    const double low = fmin(value_of_key(range->low), 0), high = fmax(value_of_key(range->high), 0);
    const double top = (1 << self->bits) - 1;
    const double step = self->scheme == AFFINE_THROUGH_ZERO
                            ? (high - low) / top
                            : 2 * fmax(high, -low) / (self->scheme == SYMMETRIC ? top - 1 : top);
    return (pfmt_grid){0, (float)step};
}

/* Sets `tolerance` to how far from a grid point, in steps, the rounded value may lie. */
static bool is_on_grid(double *tolerance, const pfmt_rounding *self, uint64_t index)
{
    const pfmt_grid grid = grid_at(self, index);
    const double rounded = pfmt_loaded_value(self->rounded, index);
    const double place = (rounded - grid.low) / grid.step;
    *tolerance = GRID_TOLERANCE + storage_error(self->rounded->tensor.dtype, rounded) / grid.step;
    return fabs(place - rint(place)) <= *tolerance &&
           fabs(rounded - pfmt_loaded_value(self->exact, index)) <=
               (MAX_KERNEL_ERROR + *tolerance) * grid.step;
}

bool pfmt_rounding_explains(const pfmt_rounding *rounding, uint64_t index)
{
    if (rounding->kind == PFMT_NOT_ROUNDED)
        return false;
    if (rounding->kind == PFMT_ROUNDED_TO_GRID)
        return is_on_grid(&(double){0}, rounding, index);
    const double exact = pfmt_loaded_value(rounding->exact, index);
    const double rounded = pfmt_loaded_value(rounding->rounded, index);
    if (rounding->kind == PFMT_ROUNDED_TO_FLOAT)
        return narrowed(exact, rounding->narrow) == rounded;
    return fabs(exact - rounded) <= stored_grid_error(rounding, rounding->exact, index) +
                                        stored_grid_error(rounding, rounding->rounded, index);
}

/*
 * Only nine in ten samples must fit, so that rounding is still found when there are other changes
 * too. A sample whose dtype is too coarse to show the grid would fit any grid, so it does not
 * count.
 */
static bool fits(const pfmt_rounding *self, const sample_set *samples)
{
    size_t tried = 0, missed = 0;
    for (size_t index = 0; index < samples->count && missed <= samples->count / 10; index++) {
        double tolerance = 0;
        const bool is_explained = self->kind == PFMT_ROUNDED_TO_GRID
                                      ? is_on_grid(&tolerance, self, samples->indices[index])
                                      : pfmt_rounding_explains(self, samples->indices[index]);
        tried += tolerance < 0.25;
        missed += !is_explained;
    }
    return missed <= tried / 10 &&
           tried >= (self->kind == PFMT_ROUNDED_TO_GRID ? MIN_SAMPLE_COUNT : 1);
}

/* The distance between the two values that the exact one could have been rounded to. */
static double step_at(const pfmt_rounding *self, uint64_t index)
{
    if (self->kind == PFMT_ROUNDED_TO_GRID)
        return grid_at(self, index).step;
    if (self->kind == PFMT_ROUNDED_TO_STORED_GRID)
        return fmax(stored_step(self, self->exact, index), stored_step(self, self->rounded, index));
    const double power = exp2(logb(pfmt_loaded_value(self->exact, index)));
    return self->narrow == PFMT_BF16  ? power * 0x1p-7
           : self->narrow == PFMT_F16 ? fmax(power * 0x1p-10, 0x1p-24)
                                      : power * 0x1p-23;
}

/* Values that a coarse grid takes to zero can have errors of any size, so they do not count. */
static bool has_errors_of_rounding(const pfmt_rounding *self, const sample_set *samples)
{
    double sum = 0, count = 0;
    for (const uint64_t *index = samples->indices; index < samples->indices + samples->count;
         index++) {
        const double exact = pfmt_loaded_value(self->exact, *index), step = step_at(self, *index);
        const double distance = fabs(exact - pfmt_loaded_value(self->rounded, *index)) / step;
        if (fabs(exact) > step / 2 && distance <= 1) {
            sum += distance;
            count++;
        }
    }
    return count == 0 || sum / count >= fmin(SUFFICIENT_MEAN_ERROR,
                                             MEAN_ERROR - 4 * ERROR_DEVIATION / sqrt(count));
}

/* A bias starts as zeros and a norm as ones, which lie on every grid without having been rounded.
 */
static bool is_untrained(const pfmt_loaded_tensor *loaded)
{
    const double initial = pfmt_loaded_value(loaded, 0) == 1 ? 1 : 0;
    for (uint64_t index = 0; index < loaded->tensor.count; index++)
        if (pfmt_loaded_value(loaded, index) != initial)
            return false;
    return true;
}

static bool try_floats(pfmt_rounding *self, const sample_set *samples)
{
    static const pfmt_dtype types[] = {PFMT_BF16, PFMT_F16, PFMT_F32};
    self->kind = PFMT_ROUNDED_TO_FLOAT;
    for (size_t index = 0; index < PFMT_COUNT_OF(types); index++) {
        self->narrow = types[index];
        self->bits = pfmt_dtype_bits(self->narrow);
        if (fits(self, samples) && has_errors_of_rounding(self, samples))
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

/* The elements that did not change must lie on the grid too, so `anywhere` samples all of them. */
static bool try_grids(pfmt_rounding *self, const sample_set *samples, const sample_set *anywhere)
{
    static const unsigned widths[] = {16, 8, 7, 6, 5, 4, 3, 2};
    self->kind = PFMT_ROUNDED_TO_GRID;
    for (size_t index = PFMT_COUNT_OF(widths); index-- > 0;) {
        self->bits = widths[index];
        for (self->granularity = 0; self->granularity < PFMT_GRANULARITY_COUNT; self->granularity++)
            for (self->scheme = 0; self->scheme < SCHEME_COUNT; self->scheme++)
                if (fits(self, samples) && fits(self, anywhere) &&
                    has_errors_of_rounding(self, samples))
                    return true;
    }
    return false;
}

/* Samples are spaced irregularly, so that they do not keep hitting the same rows or columns. They
 * are taken from the `count` elements that differ, or from all if `differs` is NULL. */
static void choose_samples(sample_set *samples, const uint8_t *differs, uint64_t length,
                           uint64_t count)
{
    const uint64_t stride = pfmt_divide_up(count, SAMPLE_COUNT);
    for (uint64_t index = 0, seen = 0, wanted = 0; index < length && samples->count < SAMPLE_COUNT;
         index++) {
        if ((differs && !differs[index]) || seen++ != wanted)
            continue;
        samples->indices[samples->count++] = index;
        wanted = samples->count * stride + (samples->count * 0x9e3779b97f4a7c15 >> 32) % stride;
    }
}

static bool try_stored_grid(pfmt_rounding *self, const sample_set *samples, bool is_widespread)
{
    const pfmt_quantization *first = &self->exact->quantization,
                            *second = &self->rounded->quantization;
    self->kind = PFMT_ROUNDED_TO_STORED_GRID;
    self->bits = first->bits && second->bits ? (unsigned)pfmt_min(first->bits, second->bits)
                                             : first->bits + second->bits;
    /* A 16-bit grid is finer than a 16-bit float except near zero, so it changes few values. */
    const bool is_fine = self->bits == 16 && self->exact->width == sizeof(uint16_t);
    const bool are_alike = first->bits == second->bits && first->per_tensor == second->per_tensor &&
                           first->per_column == second->per_column;
    return !are_alike && (is_widespread || is_fine) && fits(self, samples) &&
           (is_fine || has_errors_of_rounding(self, samples));
}

/*
 * A stored grid spans the exact range of what was rounded. If most ranges have moved a little, the
 * other tensor was trained on, although by so little that it still rounds to the same values.
 */
static pfmt_status check_drift(bool *has_drifted, pfmt_rounding *self, pfmt_error *error)
{
    const pfmt_loaded_tensor *first = self->exact, *second = self->rounded;
    *has_drifted = false;
    if (first->quantization.bits && second->quantization.bits)
        return PFMT_OK;
    self->exact = first->quantization.bits ? second : first;
    self->rounded = first->quantization.bits ? first : second;
    PFMT_TRY(measure_ranges(self, error));
    const pfmt_quantization *stored = &self->rounded->quantization;
    const pfmt_granularity by = stored->per_tensor   ? PFMT_BY_TENSOR
                                : stored->per_column ? PFMT_BY_COLUMN
                                                     : PFMT_BY_ROW;
    const uint64_t counts[] = {1, self->view.rows, self->view.columns};
    const float *steps =
        by == PFMT_BY_COLUMN ? self->rounded->column_steps : self->rounded->row_steps;
    uint64_t drifted = 0;
    for (uint64_t place = 0; place < counts[by]; place++) {
        const double step = pfmt_grid_fit(&self->ranges[by][place], stored->bits).step;
        const double drift = fabs(step / steps[place] - 1);
        drifted += drift > MIN_DRIFT && drift < MAX_DRIFT;
    }
    *has_drifted = 2 * drifted > counts[by];
    return PFMT_OK;
}

pfmt_status pfmt_rounding_find(pfmt_rounding *rounding, const pfmt_loaded_tensor *before,
                               const pfmt_loaded_tensor *after, const uint8_t *differs,
                               uint64_t count, pfmt_error *error)
{
    sample_set samples = {0}, anywhere = {0};
    *rounding = (pfmt_rounding){.exact = before, after, pfmt_tensor_view(&before->tensor)};
    if (count == 0 || !pfmt_dtype_is_weight(before->tensor.dtype) ||
        !pfmt_dtype_is_weight(after->tensor.dtype))
        return PFMT_OK;
    /* Rounding changes nearly every value, apart from the zeros of a pruned tensor. */
    uint64_t nonzero = 0;
    for (uint64_t index = 0; index < before->tensor.count; index++)
        nonzero += pfmt_loaded_bits(before, index) << (65 - 8 * before->width) != 0;
    const bool is_widespread = 4 * count >= nonzero;
    choose_samples(&samples, differs, before->tensor.count, count);
    bool has_drifted = false;
    if (try_stored_grid(rounding, &samples, is_widespread)) {
        PFMT_TRY(check_drift(&has_drifted, rounding, error));
        if (!has_drifted)
            return PFMT_OK;
    }
    choose_samples(&anywhere, NULL, before->tensor.count, before->tensor.count);
    for (int turn = 0; turn < 2 && !has_drifted && (is_widespread || before->width != after->width);
         turn++) {
        rounding->exact = turn ? after : before;
        rounding->rounded = turn ? before : after;
        if (is_untrained(rounding->rounded) && rounding->rounded->width >= rounding->exact->width)
            continue;
        if (try_floats(rounding, &samples))
            return PFMT_OK;
        PFMT_TRY(measure_ranges(rounding, error));
        if (try_grids(rounding, &samples, &anywhere))
            return PFMT_OK;
    }
    rounding->kind = PFMT_NOT_ROUNDED;
    rounding->bits = 0;
    return PFMT_OK;
}

void pfmt_rounding_release(pfmt_rounding *rounding)
{
    for (pfmt_granularity by = 0; by < PFMT_GRANULARITY_COUNT; by++)
        free(rounding->ranges[by]);
    *rounding = (pfmt_rounding){0};
}
