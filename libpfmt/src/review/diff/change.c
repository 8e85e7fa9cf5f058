#include "review/diff/change.h"

#include "review/diff/rounding.h"

#include <math.h>

/* Bits cannot be compared across dtypes, so a changed element then counts as this many flips. */
#define RETYPED_FLIP_COUNT 8

/*
 * The share of a channel's elements that must change for the whole channel to count as changed.
 * Also the share of all changed elements that such channels must cover.
 */
#define NEARLY_ALL 0.9

/* A change to more than this share of the channels does not count as structured. */
#define MAX_CHANNEL_SHARE 0.8

enum {
    ROWS,
    COLUMNS,
};

typedef struct {
    uint64_t active; /* elements that changed or are not zero */
    uint64_t changed;
    uint64_t bits;
} channel;

/* What one pass has found of the channels of an axis. */
typedef struct {
    uint64_t covered; /* the changed elements in whole channels */
    uint64_t whole;
    uint64_t active;
} axis_totals;

/* Each step is a pass over the two tensors, and nothing is kept for each element. */
typedef struct {
    pfmt_change *change;
    pfmt_loaded_tensor *sides;
    pfmt_view view;
    pfmt_rounding rounding;
    uint64_t nonzero_count;
    uint64_t channel_counts[2]; /* 0 for an axis whose channels are not looked at */
    uint8_t *whole[2];          /* a bit for each channel, set if it changed as a whole */
    channel *columns;
    bool bits_comparable; /* true if the dtypes match and neither tensor was rounded */
} measurement;

static bool has_one_dtype(const measurement *self)
{
    return self->sides[0].tensor.dtype == self->sides[1].tensor.dtype;
}

/* How many bits of an element differ; none if the rounding that was found explains them. */
static inline unsigned count_flips(measurement *self, const pfmt_element_pair *pair)
{
    if (!pfmt_loaded_differ(self->sides, pair) ||
        (self->rounding.kind != PFMT_NOT_ROUNDED && pfmt_rounding_explains(&self->rounding, pair)))
        return 0;
    return has_one_dtype(self) ? (unsigned)__builtin_popcountll(pair->bits[0] ^ pair->bits[1])
                               : RETYPED_FLIP_COUNT;
}

static bool is_whole(const measurement *self, int axis, uint64_t place)
{
    return place < self->channel_counts[axis] && (self->whole[axis][place / 8] >> place % 8 & 1);
}

/* The cells of the heat map divide the rows of a matrix, or the elements of a vector. */
static void measure_norms(measurement *self)
{
    pfmt_change *change = self->change;
    const uint64_t count = self->sides->tensor.count;
    const uint64_t channels = self->view.rows > 1 ? self->view.rows : self->view.columns;
    double own = 0, squares[PFMT_HEAT_CELLS] = {0};
    change->heat_count = pfmt_min(channels, PFMT_HEAT_CELLS);
    for (uint64_t cell = 0, index = 0; cell < change->heat_count; cell++) {
        const uint64_t start = index,
                       end = (cell + 1) * channels / change->heat_count * (count / channels);
        for (pfmt_element_pair pair; index < end && pfmt_loaded_read(&pair, self->sides, index);
             index++) {
            const double before = pfmt_loaded_value(&self->sides[0], pair.bits[0]);
            const unsigned flips = count_flips(self, &pair);
            own += isfinite(before) ? before * before : 0;
            self->nonzero_count += pair.bits[0] << (65 - 8 * self->sides->width) != 0;
            if (!flips)
                continue;
            const double distance = fabs(pfmt_loaded_value(&self->sides[1], pair.bits[1]) - before);
            change->changed_count++;
            change->flipped_bit_count += flips;
            change->non_finite_count += isfinite(distance) ? 0U : 1U;
            change->l2 += isfinite(distance) ? distance * distance : 0;
            change->largest =
                isfinite(distance) && distance > change->largest ? distance : change->largest;
            squares[cell] += isfinite(distance) ? distance * distance : INFINITY;
        }
        squares[cell] /= (double)(end - start);
    }
    for (size_t cell = 0; cell < change->heat_count; cell++)
        change->heat[cell] =
            squares[cell] > 0 ? (float)sqrt(squares[cell] * (double)count / own) : 0;
    change->relative = change->l2 > 0 ? sqrt(change->l2 / own) : 0;
    change->l2 = sqrt(change->l2);
}

static pfmt_status discount_rounding(measurement *self, pfmt_error *error)
{
    pfmt_change *change = self->change;
    PFMT_TRY(pfmt_rounding_find(&self->rounding, self->sides, change->changed_count,
                                self->nonzero_count, error));
    change->rounded_bits = self->rounding.bits;
    self->bits_comparable = has_one_dtype(self) && !change->rounded_bits;
    if (!self->bits_comparable)
        change->flipped_bit_count = 0;
    if (self->rounding.kind == PFMT_NOT_ROUNDED)
        return PFMT_OK;
    pfmt_element_pair pair;
    change->changed_count = 0;
    for (uint64_t index = 0; pfmt_loaded_read(&pair, self->sides, index); index++)
        change->changed_count += count_flips(self, &pair) > 0;
    return PFMT_OK;
}

static void judge_channel(measurement *self, axis_totals *totals, int axis, uint64_t place,
                          const channel *own)
{
    totals->active += own->active > 0;
    /* Bit flips can also target one channel, but they change only a bit or two per element. */
    if (own->changed >= 4 && 2 * own->changed >= own->active &&
        ((double)own->changed >= NEARLY_ALL * (double)own->active ||
         own->bits > 3 * own->changed)) {
        self->whole[axis][place / 8] |= (uint8_t)(1 << place % 8);
        totals->covered += own->changed;
        totals->whole++;
    }
}

/* Adds a row's elements to `whole_row`, or else each to its column. */
static bool tally_row(measurement *self, uint64_t row, channel *whole_row)
{
    const pfmt_view *view = &self->view;
    uint64_t index = row * pfmt_view_row_length(view);
    for (uint64_t column = 0; column < view->columns; column++, index += view->taps) {
        channel *own = whole_row ? whole_row : &self->columns[column];
        if (whole_row && is_whole(self, COLUMNS, column))
            continue;
        for (uint64_t at = index; at < index + view->taps; at++) {
            pfmt_element_pair pair;
            if (!pfmt_loaded_read(&pair, self->sides, at))
                return false;
            const unsigned flips = count_flips(self, &pair);
            own->active += flips || pfmt_loaded_value(self->sides, pair.bits[0]) != 0;
            own->changed += flips > 0;
            own->bits += flips;
        }
    }
    return true;
}

static axis_totals mark_whole_rows(measurement *self)
{
    axis_totals totals = {0};
    for (uint64_t row = 0; row < self->view.rows; row++) {
        channel own = {0};
        if (!tally_row(self, row, &own))
            break;
        judge_channel(self, &totals, ROWS, row, &own);
    }
    return totals;
}

static axis_totals mark_whole_columns(measurement *self)
{
    axis_totals totals = {0};
    const uint64_t count = self->channel_counts[COLUMNS];
    memset(self->columns, 0, count * sizeof *self->columns);
    for (uint64_t row = 0; count > 0 && row < self->view.rows; row++)
        if (!is_whole(self, ROWS, row) && !tally_row(self, row, NULL))
            break;
    for (uint64_t column = 0; column < count; column++)
        judge_channel(self, &totals, COLUMNS, column, &self->columns[column]);
    return totals;
}

/*
 * Marks the channels of one axis that changed as a whole, ignoring elements in the marked channels
 * of the other axis. Returns the number of changed elements in the newly marked channels.
 */
static uint64_t mark_whole_channels(measurement *self, int axis, bool *is_selective)
{
    const axis_totals totals = axis == ROWS ? mark_whole_rows(self) : mark_whole_columns(self);
    *is_selective &= (double)totals.whole <= MAX_CHANNEL_SHARE * (double)totals.active;
    return totals.covered;
}

static bool find_channels(measurement *self)
{
    for (int first = ROWS; first <= COLUMNS && self->view.rows > 1; first++) {
        bool is_selective = true;
        uint64_t covered = mark_whole_channels(self, first, &is_selective);
        if (is_selective && covered < self->change->changed_count)
            covered += mark_whole_channels(self, !first, &is_selective);
        if (is_selective && (double)covered >= NEARLY_ALL * (double)self->change->changed_count)
            return true;
        /* If no channel of either axis was marked, the other order would find none too. */
        if (covered == 0)
            break;
        for (int axis = ROWS; axis <= COLUMNS; axis++)
            memset(self->whole[axis], 0, pfmt_divide_up(self->channel_counts[axis], 8));
    }
    return false;
}

static bool is_sparse(const measurement *self)
{
    const uint64_t changed = self->change->changed_count, count = self->sides->tensor.count;
    const bool are_flips = self->bits_comparable && self->change->flipped_bit_count <= 2 * changed;
    return changed == 1 || 20 * changed <= count || (2 * changed <= count && changed <= 16) ||
           (are_flips && (2 * changed <= count || changed <= 16));
}

static pfmt_status list_channels(const measurement *self, int axis, pfmt_error *error)
{
    pfmt_channels *list = &self->change->channels[axis];
    uint64_t *indices = NULL;
    list->axis = axis == ROWS ? self->view.row_axis : self->view.column_axis;
    for (uint64_t place = 0; place < self->channel_counts[axis]; place++) {
        if (!is_whole(self, axis, place))
            continue;
        if (!PFMT_APPEND(indices, list->count))
            return pfmt_fail_memory(error);
        indices[list->count - 1] = place;
        list->indices = indices;
    }
    return PFMT_OK;
}

static pfmt_status list_elements(measurement *self, size_t limit, pfmt_error *error)
{
    pfmt_change *change = self->change;
    const pfmt_view *view = &self->view;
    limit = pfmt_min(change->changed_count, limit);
    pfmt_changed_element *elements = pfmt_allocate(limit, sizeof *elements);
    if (!elements)
        return pfmt_fail_memory(error);
    change->elements = elements;
    pfmt_element_pair pair;
    for (uint64_t index = 0;
         change->element_count < limit && pfmt_loaded_read(&pair, self->sides, index); index++) {
        if (!count_flips(self, &pair) || is_whole(self, ROWS, index / view->taps / view->columns) ||
            is_whole(self, COLUMNS, index / view->taps % view->columns))
            continue;
        elements[change->element_count++] =
            (pfmt_changed_element){index, pfmt_loaded_value(&self->sides[0], pair.bits[0]),
                                   pfmt_loaded_value(&self->sides[1], pair.bits[1]),
                                   self->bits_comparable ? pair.bits[0] ^ pair.bits[1] : 0};
    }
    return PFMT_OK;
}

static pfmt_status classify(measurement *self, pfmt_error *error)
{
    pfmt_change *change = self->change;
    measure_norms(self);
    PFMT_TRY(discount_rounding(self, error));
    if (change->changed_count == 0) {
        change->kind = change->rounded_bits ? PFMT_CHANGE_QUANTIZATION : PFMT_CHANGE_RETYPED;
        return PFMT_OK;
    }
    change->kind = find_channels(self) ? PFMT_CHANGE_STRUCTURED
                   : is_sparse(self)   ? PFMT_CHANGE_SPARSE
                                       : PFMT_CHANGE_CONTINUOUS;
    PFMT_TRY(list_channels(self, ROWS, error));
    PFMT_TRY(list_channels(self, COLUMNS, error));
    /* A vector's changed elements may later be matched to another tensor's changed channels. */
    const bool may_be_channels = self->view.rows == 1 && change->changed_count < self->view.columns;
    if (change->kind == PFMT_CHANGE_CONTINUOUS && !may_be_channels)
        return PFMT_OK;
    return list_elements(self, PFMT_MAX_LISTED_ELEMENTS, error);
}

static pfmt_status measure(pfmt_change *change, pfmt_loaded_tensor sides[2], pfmt_error *error)
{
    const pfmt_view view = pfmt_tensor_view(&sides->tensor);
    const bool has_columns = view.rows > 1 && view.columns <= PFMT_MAX_TRACKED_COLUMNS;
    measurement self = {change, sides, view,
                        .channel_counts = {view.rows, has_columns ? view.columns : 0}};
    for (int axis = ROWS; axis <= COLUMNS; axis++)
        self.whole[axis] = pfmt_allocate(pfmt_divide_up(self.channel_counts[axis], 8), 1);
    self.columns = pfmt_allocate(self.channel_counts[COLUMNS], sizeof *self.columns);
    const pfmt_status status = self.whole[ROWS] && self.whole[COLUMNS] && self.columns
                                   ? classify(&self, error)
                                   : pfmt_fail_memory(error);
    pfmt_rounding_release(&self.rounding);
    free(self.columns);
    free(self.whole[COLUMNS]);
    free(self.whole[ROWS]);
    return status;
}

pfmt_status pfmt_change_measure(pfmt_change *change, pfmt_loaded_tensor sides[2], pfmt_error *error)
{
    const bool has_same_type = sides[0].tensor.dtype == sides[1].tensor.dtype;
    change->kcr_undone = sides[0].layout_restored || sides[1].layout_restored;
    change->kind = !has_same_type       ? PFMT_CHANGE_RETYPED
                   : change->kcr_undone ? PFMT_CHANGE_KCR
                                        : PFMT_CHANGE_NONE;
    if (sides->tensor.count > 0 && !(has_same_type && pfmt_loaded_are_equal(sides)))
        PFMT_TRY(measure(change, sides, error));
    return pfmt_loaded_check(sides, error);
}

void pfmt_change_release(pfmt_change *change)
{
    free((void *)change->elements);
    free((void *)change->channels[ROWS].indices);
    free((void *)change->channels[COLUMNS].indices);
}
