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
    bool is_whole;
} channel;

typedef struct {
    pfmt_change *change;
    const pfmt_loaded_tensor *before, *after;
    pfmt_view view;
    uint8_t *flips; /* for each element: how many of its bits differ */
    channel *channels[2];
    uint64_t channel_counts[2];
    bool bits_comparable; /* true if the dtypes match and neither tensor was rounded */
} measurement;

static uint8_t count_flips(const measurement *self, uint64_t index, double before, double after)
{
    if (self->before->tensor.dtype != self->after->tensor.dtype)
        return before == after || (isnan(before) && isnan(after)) ? 0 : RETYPED_FLIP_COUNT;
    const uint64_t flipped =
        pfmt_loaded_bits(self->before, index) ^ pfmt_loaded_bits(self->after, index);
    return (uint8_t)__builtin_popcountll(flipped);
}

/* The cells of the heat map divide the rows of a matrix, or the elements of a vector. */
static void measure_norms(measurement *self)
{
    pfmt_change *change = self->change;
    const uint64_t count = self->before->tensor.count;
    const uint64_t channels = self->view.rows > 1 ? self->view.rows : self->view.columns;
    double own = 0, squares[PFMT_HEAT_CELLS] = {0};
    change->heat_count = pfmt_min(channels, PFMT_HEAT_CELLS);
    for (uint64_t cell = 0, index = 0; cell < change->heat_count; cell++) {
        const uint64_t start = index,
                       end = (cell + 1) * channels / change->heat_count * (count / channels);
        for (; index < end; index++) {
            const double before = pfmt_loaded_value(self->before, index);
            const double after = pfmt_loaded_value(self->after, index),
                         distance = fabs(after - before);
            own += isfinite(before) ? before * before : 0;
            self->flips[index] = count_flips(self, index, before, after);
            if (!self->flips[index])
                continue;
            change->changed_count++;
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
    pfmt_rounding rounding;
    const pfmt_status status = pfmt_rounding_find(&rounding, self->before, self->after, self->flips,
                                                  change->changed_count, error);
    change->rounded_bits = rounding.bits;
    self->bits_comparable =
        self->before->tensor.dtype == self->after->tensor.dtype && !rounding.bits;
    for (uint64_t index = 0; status == PFMT_OK && index < self->before->tensor.count; index++) {
        if (self->flips[index] && pfmt_rounding_explains(&rounding, index)) {
            self->flips[index] = 0;
            change->changed_count--;
        }
        change->flipped_bit_count += self->bits_comparable ? self->flips[index] : 0;
    }
    pfmt_rounding_release(&rounding);
    return status;
}

/*
 * Marks the channels of one axis that changed as a whole, ignoring elements in the marked channels
 * of the other axis. Returns the number of changed elements in the newly marked channels.
 */
static uint64_t mark_whole_channels(measurement *self, int axis, bool *is_selective)
{
    const pfmt_view *view = &self->view;
    for (uint64_t row = 0, index = 0; row < view->rows; row++) {
        for (uint64_t column = 0; column < view->columns; column++, index += view->taps) {
            channel *own = &self->channels[axis][axis == ROWS ? row : column];
            if (self->channels[!axis][axis == ROWS ? column : row].is_whole)
                continue;
            for (uint64_t at = index; at < index + view->taps; at++) {
                own->active += self->flips[at] || pfmt_loaded_value(self->before, at) != 0;
                own->changed += self->flips[at] > 0;
                own->bits += self->flips[at];
            }
        }
    }
    uint64_t covered = 0, whole = 0, active = 0;
    for (channel *own = self->channels[axis];
         own < self->channels[axis] + self->channel_counts[axis]; own++) {
        /* Bit flips can also target one channel, but they change only a bit or two per element. */
        own->is_whole = own->changed >= 4 && 2 * own->changed >= own->active &&
                        ((double)own->changed >= NEARLY_ALL * (double)own->active ||
                         own->bits > 3 * own->changed);
        covered += own->is_whole ? own->changed : 0;
        whole += own->is_whole;
        active += own->active > 0;
    }
    *is_selective &= (double)whole <= MAX_CHANNEL_SHARE * (double)active;
    return covered;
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
        for (int axis = ROWS; axis <= COLUMNS; axis++)
            memset(self->channels[axis], 0, self->channel_counts[axis] * sizeof(channel));
    }
    return false;
}

static bool is_sparse(const measurement *self)
{
    const uint64_t changed = self->change->changed_count, count = self->before->tensor.count;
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
        if (!self->channels[axis][place].is_whole)
            continue;
        if (!PFMT_APPEND(indices, list->count))
            return pfmt_fail_memory(error);
        indices[list->count - 1] = place;
        list->indices = indices;
    }
    return PFMT_OK;
}

static pfmt_status list_elements(const measurement *self, size_t limit, pfmt_error *error)
{
    pfmt_change *change = self->change;
    const pfmt_view *view = &self->view;
    pfmt_changed_element *elements =
        pfmt_allocate(pfmt_min(change->changed_count, limit), sizeof *elements);
    if (!elements)
        return pfmt_fail_memory(error);
    change->elements = elements;
    for (uint64_t index = 0; index < self->before->tensor.count && change->element_count < limit;
         index++) {
        if (!self->flips[index] ||
            self->channels[ROWS][index / view->taps / view->columns].is_whole ||
            self->channels[COLUMNS][index / view->taps % view->columns].is_whole)
            continue;
        const uint64_t flipped =
            pfmt_loaded_bits(self->before, index) ^ pfmt_loaded_bits(self->after, index);
        elements[change->element_count++] = (pfmt_changed_element){
            index, pfmt_loaded_value(self->before, index), pfmt_loaded_value(self->after, index),
            self->bits_comparable ? flipped : 0};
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

pfmt_status pfmt_change_measure(pfmt_change *change, const pfmt_loaded_tensor *before,
                                const pfmt_loaded_tensor *after, pfmt_error *error)
{
    const bool has_same_type = before->tensor.dtype == after->tensor.dtype;
    change->kcr_undone = before->layout_restored || after->layout_restored;
    change->kind = !has_same_type       ? PFMT_CHANGE_RETYPED
                   : change->kcr_undone ? PFMT_CHANGE_KCR
                                        : PFMT_CHANGE_NONE;
    if (before->tensor.count == 0 ||
        (has_same_type && memcmp(before->bytes, after->bytes, before->tensor.size) == 0))
        return PFMT_OK;

    const pfmt_view view = pfmt_tensor_view(&before->tensor);
    measurement self = {
        change,
        before,
        after,
        view,
        pfmt_allocate(before->tensor.count, 1),
        {pfmt_allocate(view.rows, sizeof(channel)), pfmt_allocate(view.columns, sizeof(channel))},
        {view.rows, view.columns}};
    const pfmt_status status = self.flips && self.channels[ROWS] && self.channels[COLUMNS]
                                   ? classify(&self, error)
                                   : pfmt_fail_memory(error);
    free(self.channels[COLUMNS]);
    free(self.channels[ROWS]);
    free(self.flips);
    return status;
}

void pfmt_change_release(pfmt_change *change)
{
    free((void *)change->elements);
    free((void *)change->channels[ROWS].indices);
    free((void *)change->channels[COLUMNS].indices);
}
