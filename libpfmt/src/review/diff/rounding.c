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
    pfmt_element_pair pair;
    pfmt_range row_range; /* of the exact side; needed only for a grid by row */
} sample;

typedef struct {
    sample items[SAMPLE_COUNT];
    size_t count;
} sample_set;

static double value_of(const pfmt_rounding *self, const sample *point, int side)
{
    return pfmt_loaded_value(&self->sides[side], point->pair.bits[side]);
}

static double exact_value(const pfmt_rounding *self, const sample *point)
{
    return value_of(self, point, self->exact);
}

static double rounded_value(const pfmt_rounding *self, const sample *point)
{
    return value_of(self, point, !self->exact);
}

/* Returns the largest error from storing `value` as `dtype`. */
static double storage_error(pfmt_dtype dtype, double value)
{
    return dtype == PFMT_BF16  ? fabs(value) * 0x1p-8
           : dtype == PFMT_F16 ? fmax(fabs(value) * 0x1p-11, 0x1p-25)
                               : fabs(value) * 0x1p-22;
}

static double stored_step(const pfmt_rounding *self, const sample *point, int side)
{
    const pfmt_view *view = &self->view;
    const pfmt_loaded_tensor *loaded = &self->sides[side];
    const uint64_t index = point->pair.index;
    if (!loaded->quantization.bits)
        return 0;
    return (double)pfmt_step_of(&loaded->row_steps, index / pfmt_view_row_length(view)) *
           pfmt_step_of(&loaded->column_steps, index / view->taps % view->columns);
}

static double stored_grid_error(const pfmt_rounding *self, const sample *point, int side)
{
    if (!self->sides[side].quantization.bits)
        return 0;
    return stored_step(self, point, side) *
               ((self->view.taps > 1 ? MAX_KERNEL_ERROR : 0.5) + GRID_TOLERANCE) +
           storage_error(self->sides[side].tensor.dtype, value_of(self, point, side));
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

static pfmt_grid grid_at(const pfmt_rounding *self, const sample *point)
{
    const pfmt_view *view = &self->view;
    const pfmt_range *range =
        self->granularity == PFMT_BY_ROW ? &point->row_range
        : self->granularity == PFMT_BY_COLUMN
            ? &self->column_ranges[point->pair.index / view->taps % view->columns]
            : &self->whole_range;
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
static bool is_on_grid(double *tolerance, const pfmt_rounding *self, const sample *point)
{
    const pfmt_grid grid = grid_at(self, point);
    const double rounded = rounded_value(self, point);
    const double place = (rounded - grid.low) / grid.step;
    *tolerance =
        GRID_TOLERANCE + storage_error(self->sides[!self->exact].tensor.dtype, rounded) / grid.step;
    return fabs(place - rint(place)) <= *tolerance &&
           fabs(rounded - exact_value(self, point)) <= (MAX_KERNEL_ERROR + *tolerance) * grid.step;
}

static bool explains(const pfmt_rounding *self, const sample *point)
{
    if (self->kind == PFMT_ROUNDED_TO_GRID)
        return is_on_grid(&(double){0}, self, point);
    const double exact = exact_value(self, point), rounded = rounded_value(self, point);
    if (self->kind == PFMT_ROUNDED_TO_FLOAT)
        return narrowed(exact, self->narrow) == rounded;
    return fabs(exact - rounded) <=
           stored_grid_error(self, point, 0) + stored_grid_error(self, point, 1);
}

static void widen(pfmt_range *range, pfmt_loaded_tensor *loaded, pfmt_extent elements)
{
    for (uint64_t index = elements.offset;
         index < pfmt_extent_end(elements) && pfmt_loaded_reach(loaded, index); index++) {
        const float value = (float)pfmt_loaded_value(loaded, pfmt_loaded_bits(loaded, index));
        pfmt_ranges_widen(range, &value, 1);
    }
}

static pfmt_range range_of_row(pfmt_rounding *self, uint64_t row)
{
    const uint64_t length = pfmt_view_row_length(&self->view);
    if (self->view.rows == 1)
        return self->whole_range;
    if (row != self->row) {
        self->row = row;
        self->row_range = PFMT_EMPTY_RANGE;
        widen(&self->row_range, &self->sides[self->exact], (pfmt_extent){row * length, length});
    }
    return self->row_range;
}

static void add_row_range(pfmt_rounding *self, sample *point)
{
    point->row_range = range_of_row(self, point->pair.index / pfmt_view_row_length(&self->view));
}

bool pfmt_rounding_explains(pfmt_rounding *rounding, const pfmt_element_pair *pair)
{
    sample point = {*pair};
    if (rounding->kind == PFMT_ROUNDED_TO_GRID && rounding->granularity == PFMT_BY_ROW)
        add_row_range(rounding, &point);
    return rounding->kind != PFMT_NOT_ROUNDED && explains(rounding, &point);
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
                                      ? is_on_grid(&tolerance, self, &samples->items[index])
                                      : explains(self, &samples->items[index]);
        tried += tolerance < 0.25;
        missed += !is_explained;
    }
    return missed <= tried / 10 &&
           tried >= (self->kind == PFMT_ROUNDED_TO_GRID ? MIN_SAMPLE_COUNT : 1);
}

/* The distance between the two values that the exact one could have been rounded to. */
static double step_at(const pfmt_rounding *self, const sample *point)
{
    if (self->kind == PFMT_ROUNDED_TO_GRID)
        return grid_at(self, point).step;
    if (self->kind == PFMT_ROUNDED_TO_STORED_GRID)
        return fmax(stored_step(self, point, 0), stored_step(self, point, 1));
    const double power = exp2(logb(exact_value(self, point)));
    return self->narrow == PFMT_BF16  ? power * 0x1p-7
           : self->narrow == PFMT_F16 ? fmax(power * 0x1p-10, 0x1p-24)
                                      : power * 0x1p-23;
}

/* Values that a coarse grid takes to zero can have errors of any size, so they do not count. */
static bool has_errors_of_rounding(const pfmt_rounding *self, const sample_set *samples)
{
    double sum = 0, count = 0;
    for (const sample *point = samples->items; point < PFMT_END_OF(samples->items, samples->count);
         point++) {
        const double exact = exact_value(self, point), step = step_at(self, point);
        const double distance = fabs(exact - rounded_value(self, point)) / step;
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
static bool is_untrained(pfmt_loaded_tensor *loaded)
{
    double initial = 0;
    for (uint64_t index = 0; pfmt_loaded_reach(loaded, index); index++) {
        const double value = pfmt_loaded_value(loaded, pfmt_loaded_bits(loaded, index));
        if (index == 0 && value == 1)
            initial = 1;
        if (value != initial)
            return false;
    }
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
    pfmt_loaded_tensor *exact = &self->sides[self->exact];
    /* A grid for each column is in memory already, so their ranges fit too. */
    const bool has_columns = view->columns <= PFMT_MAX_TRACKED_COLUMNS ||
                             self->sides[0].quantization.per_column ||
                             self->sides[1].quantization.per_column;
    self->whole_range = PFMT_EMPTY_RANGE;
    self->row = UINT64_MAX;
    if (!has_columns) {
        widen(&self->whole_range, exact, (pfmt_extent){0, exact->tensor.count});
        return PFMT_OK;
    }
    if (!self->column_ranges)
        self->column_ranges = pfmt_allocate(view->columns, sizeof *self->column_ranges);
    if (!self->column_ranges)
        return pfmt_fail_memory(error);
    for (uint64_t column = 0; column < view->columns; column++)
        self->column_ranges[column] = PFMT_EMPTY_RANGE;
    for (uint64_t index = 0; pfmt_loaded_reach(exact, index);)
        for (uint64_t column = 0; column < view->columns; column++, index += view->taps)
            widen(&self->column_ranges[column], exact, (pfmt_extent){index, view->taps});
    for (uint64_t column = 0; column < view->columns; column++)
        pfmt_range_merge(&self->whole_range, &self->column_ranges[column]);
    return PFMT_OK;
}

/* The elements that did not change must lie on the grid too, so `anywhere` samples all of them. */
static bool try_grids(pfmt_rounding *self, sample_set *samples, sample_set *anywhere)
{
    static const unsigned widths[] = {16, 8, 7, 6, 5, 4, 3, 2};
    const pfmt_granularity last = self->column_ranges ? PFMT_BY_COLUMN : PFMT_BY_ROW;
    for (size_t index = 0; index < samples->count; index++)
        add_row_range(self, &samples->items[index]);
    for (size_t index = 0; index < anywhere->count; index++)
        add_row_range(self, &anywhere->items[index]);
    self->kind = PFMT_ROUNDED_TO_GRID;
    for (size_t index = PFMT_COUNT_OF(widths); index-- > 0;) {
        self->bits = widths[index];
        for (self->granularity = 0; self->granularity <= last; self->granularity++)
            for (self->scheme = 0; self->scheme < SCHEME_COUNT; self->scheme++)
                if (fits(self, samples) && fits(self, anywhere) &&
                    has_errors_of_rounding(self, samples))
                    return true;
    }
    return false;
}

/*
 * Which of `count` candidates is the next sample. Samples are spaced irregularly, so that they do
 * not keep hitting the same rows or columns.
 */
static uint64_t next_wanted(const sample_set *samples, uint64_t count)
{
    const uint64_t stride = pfmt_divide_up(count, SAMPLE_COUNT);
    return samples->count * stride + (samples->count * 0x9e3779b97f4a7c15 >> 32) % stride;
}

static void sample_differing(sample_set *samples, pfmt_loaded_tensor sides[2], uint64_t count)
{
    pfmt_element_pair pair;
    for (uint64_t index = 0, seen = 0, wanted = 0;
         wanted < count && samples->count < SAMPLE_COUNT && pfmt_loaded_read(&pair, sides, index);
         index++) {
        if (!pfmt_loaded_differ(sides, &pair) || seen++ != wanted)
            continue;
        samples->items[samples->count++].pair = pair;
        wanted = next_wanted(samples, count);
    }
}

static void sample_anywhere(sample_set *samples, pfmt_loaded_tensor sides[2])
{
    while (samples->count < SAMPLE_COUNT &&
           pfmt_loaded_read(&samples->items[samples->count].pair, sides,
                            next_wanted(samples, sides->tensor.count)))
        samples->count++;
}

static bool try_stored_grid(pfmt_rounding *self, const sample_set *samples, bool is_widespread)
{
    const pfmt_quantization *first = &self->sides[0].quantization,
                            *second = &self->sides[1].quantization;
    self->kind = PFMT_ROUNDED_TO_STORED_GRID;
    self->bits = first->bits && second->bits ? (unsigned)pfmt_min(first->bits, second->bits)
                                             : first->bits + second->bits;
    /* A 16-bit grid is finer than a 16-bit float except near zero, so it changes few values. */
    const bool is_fine = self->bits == 16 && self->sides[0].width == sizeof(uint16_t);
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
    const pfmt_loaded_tensor *sides = self->sides;
    *has_drifted = false;
    if (sides[0].quantization.bits && sides[1].quantization.bits)
        return PFMT_OK;
    self->exact = sides[0].quantization.bits != 0;
    PFMT_TRY(measure_ranges(self, error));
    const pfmt_loaded_tensor *rounded = &sides[!self->exact];
    const pfmt_quantization *stored = &rounded->quantization;
    const bool by_column = !stored->per_tensor && stored->per_column;
    const uint64_t count = stored->per_tensor ? 1
                           : by_column        ? self->view.columns
                                              : self->view.rows;
    const pfmt_steps *steps = by_column ? &rounded->column_steps : &rounded->row_steps;
    uint64_t drifted = 0;
    for (uint64_t place = 0; place < count; place++) {
        const pfmt_range range = stored->per_tensor ? self->whole_range
                                 : by_column        ? self->column_ranges[place]
                                                    : range_of_row(self, place);
        const double step = pfmt_grid_fit(&range, stored->bits).step;
        const double drift = fabs(step / pfmt_step_of(steps, place) - 1);
        drifted += drift > MIN_DRIFT && drift < MAX_DRIFT;
    }
    *has_drifted = 2 * drifted > count;
    return PFMT_OK;
}

/* Tries each side as the exact one. */
static pfmt_status try_usual_roundings(bool *is_found, pfmt_rounding *self, sample_set *samples,
                                       pfmt_error *error)
{
    sample_set anywhere = {0};
    sample_anywhere(&anywhere, self->sides);
    for (int turn = 0; turn < 2 && !*is_found; turn++) {
        pfmt_loaded_tensor *rounded = &self->sides[!turn];
        self->exact = turn;
        if (rounded->width >= self->sides[turn].width && is_untrained(rounded))
            continue;
        *is_found = try_floats(self, samples);
        if (!*is_found) {
            PFMT_TRY(measure_ranges(self, error));
            *is_found = try_grids(self, samples, &anywhere);
        }
    }
    return PFMT_OK;
}

pfmt_status pfmt_rounding_find(pfmt_rounding *rounding, pfmt_loaded_tensor sides[2],
                               uint64_t differing_count, uint64_t nonzero_count, pfmt_error *error)
{
    *rounding = (pfmt_rounding){.sides = sides, .view = pfmt_tensor_view(&sides->tensor)};
    if (differing_count == 0 || !pfmt_dtype_is_weight(sides[0].tensor.dtype) ||
        !pfmt_dtype_is_weight(sides[1].tensor.dtype))
        return PFMT_OK;
    /* Rounding changes nearly every value, apart from the zeros of a pruned tensor. */
    const bool is_widespread = 4 * differing_count >= nonzero_count;
    sample_set samples = {0};
    bool is_found = false, has_drifted = false;
    sample_differing(&samples, sides, differing_count);
    if (try_stored_grid(rounding, &samples, is_widespread)) {
        PFMT_TRY(check_drift(&has_drifted, rounding, error));
        is_found = !has_drifted;
    } else if (is_widespread || sides[0].width != sides[1].width) {
        PFMT_TRY(try_usual_roundings(&is_found, rounding, &samples, error));
    }
    if (!is_found) {
        rounding->kind = PFMT_NOT_ROUNDED;
        rounding->bits = 0;
    }
    return PFMT_OK;
}

void pfmt_rounding_release(pfmt_rounding *rounding)
{
    free(rounding->column_ranges);
    *rounding = (pfmt_rounding){0};
}
