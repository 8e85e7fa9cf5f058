/*
 * Finds damaged values in a tensor. The bit histogram shows whether any values are suspect, and
 * only then is the tensor read again to locate them. Flipping the top bit of an exponent multiplies
 * a number below 1 by 2^128 (2^16 in float16), makes a number between 1 and 2 infinite or NaN, and
 * divides a larger number by the same factor.
 */
#include "review/audit/weights.h"

#include "model/formats/base/name_pattern.h"
#include "review/audit/inner_pickles.h"
#include "review/audit/secrets.h"
#include "review/audit/tensor_kinds.h"
#include "review/audit/zeros.h"
#include "review/common/payload_view.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#define READ_SIZE (64 * PFMT_KIB)

/* No trained weight reaches HUGE_THRESHOLD, and only a dead weight is below TINY_THRESHOLD. */
#define HUGE_THRESHOLD 0x1p64
#define TINY_THRESHOLD 0x1p-100

/* A decaying weight ends up among the smallest subnormals, which a bit flip rarely produces. */
#define DECAYED_THRESHOLD 0x1p-139

/* With fewer ordinary values than this, no value counts as an outlier. */
#define MIN_ORDINARY_COUNT 8

/* So many equal extremes do not come from flipped bits. */
#define MIN_MARKER_COUNT 4

typedef enum {
    ORDINARY,
    NOT_A_NUMBER,
    INFINITE,
    ENORMOUS,
    OUTLIER,
    VANISHED,
    NEGATIVE,
    KIND_COUNT,
} kind;

typedef struct {
    uint64_t count;
    uint64_t first; /* the index of the first such element */
    double value;   /* the first such element's value */
} tally;

typedef struct {
    const pfmt_bit_histogram *bit_histogram;
    pfmt_dtype dtype;
    bool is_variance;
    uint64_t zero_count;
    double outlier_threshold, huge_threshold; /* lower bounds on magnitude; may be infinite */
    double largest;                           /* the largest ordinary magnitude, rounded up */
    bool may_have_vanished;
    bool is_suspect[PFMT_BIN_COUNT];
    tally tallies[KIND_COUNT];
    double extreme; /* the latest value that is infinite or far from the rest */
    bool extremes_differ;
} tensor_stats;

static const char *const variance_names[] = {"*running_var", "*moving_variance*", "*._variance",
                                             "*exp_avg_sq", NULL};

/* Returns the bin's value that is nearest to zero or, with `is_far`, farthest from zero. */
static double bin_edge(pfmt_dtype dtype, size_t bin, bool is_far)
{
    const unsigned shift = pfmt_bin_shift(dtype);
    return pfmt_element_value(dtype, (((uint64_t)bin + is_far) << shift) - is_far);
}

/* The sign is the top bit, so the first half of the bins has the magnitudes in rising order. */
static uint64_t count_of_magnitude(const tensor_stats *self, size_t bin)
{
    return self->bit_histogram->bins[bin] + self->bit_histogram->bins[bin + PFMT_BIN_COUNT / 2];
}

/* No smaller value counts as huge, however small the others are. */
static double least_huge(pfmt_dtype dtype)
{
    return !pfmt_dtype_is_weight(dtype) ? INFINITY : dtype == PFMT_F16 ? 0x1p6 : 0x1p20;
}

/* Scans the magnitudes from the top, looking for a wide gap with only a few values above it. */
static void find_gap(tensor_stats *self)
{
    const uint64_t count = self->bit_histogram->values->tensor.count;
    const bool is_half = self->dtype == PFMT_F16;
    uint64_t above = 0, nonzero = count - self->zero_count;
    double lowest_above = INFINITY;
    for (size_t bin = PFMT_BIN_COUNT / 2 - 1; bin > 0 && above <= pfmt_max(4, count / 16); bin--) {
        const uint64_t here = count_of_magnitude(self, bin);
        const double low = here ? bin_edge(self->dtype, bin, false) : NAN;
        if (!(low < HUGE_THRESHOLD)) {
            nonzero -= here;
            continue;
        }
        const double high = bin_edge(self->dtype, bin, true), gap = lowest_above / high;
        if (above == 0 ||
            (gap >= 0x1p6 && lowest_above >= 2 && nonzero - above >= MIN_ORDINARY_COUNT)) {
            self->outlier_threshold = lowest_above;
            self->largest = high;
            if (above > 0 && gap >= (is_half ? 0x1p8 : 0x1p10) &&
                lowest_above >= least_huge(self->dtype))
                self->huge_threshold = lowest_above;
        }
        above += here;
        lowest_above = low;
    }
}

static void look_for_vanished(tensor_stats *self)
{
    uint64_t tiny = 0;
    if (self->dtype != PFMT_F32 && self->dtype != PFMT_BF16)
        return;
    for (size_t bin = 0; bin_edge(self->dtype, bin, false) < TINY_THRESHOLD; bin++)
        tiny += count_of_magnitude(self, bin);
    self->may_have_vanished = tiny > 0 && tiny <= 32 && self->largest >= 0.25;
}

static kind kind_of(const tensor_stats *self, double value)
{
    const double magnitude = fabs(value);
    if (!isfinite(value))
        return isnan(value) ? NOT_A_NUMBER : INFINITE;
    if (magnitude >= self->outlier_threshold || magnitude >= self->huge_threshold)
        return magnitude >= self->huge_threshold ? ENORMOUS : OUTLIER;
    if (self->is_variance && value < 0)
        return NEGATIVE;
    const bool has_vanished = self->may_have_vanished && magnitude >= DECAYED_THRESHOLD &&
                              magnitude < TINY_THRESHOLD &&
                              magnitude * 0x1p128 <= 64 * self->largest;
    return has_vanished ? VANISHED : ORDINARY;
}

static bool mark_suspects(tensor_stats *self)
{
    bool any = false;
    for (size_t bin = 0; bin < PFMT_BIN_COUNT; bin++) {
        self->is_suspect[bin] = self->bit_histogram->bins[bin] > 0 &&
                                (kind_of(self, bin_edge(self->dtype, bin, false)) != ORDINARY ||
                                 kind_of(self, bin_edge(self->dtype, bin, true)) != ORDINARY);
        any |= self->is_suspect[bin];
    }
    return any;
}

static void count_suspect(tensor_stats *self, uint64_t element, double value)
{
    const kind found = kind_of(self, value);
    if (self->tallies[found].count++ == 0)
        self->tallies[found] = (tally){1, element, value};
    if (found == INFINITE || found == ENORMOUS || found == OUTLIER) {
        self->extremes_differ |= self->extreme != 0 && self->extreme != value;
        self->extreme = value;
    }
}

static pfmt_status find_suspects(tensor_stats *self, const pfmt_subject *subject)
{
    const pfmt_values *values = self->bit_histogram->values;
    const size_t width = pfmt_dtype_bits(self->dtype) / 8;
    const unsigned shift = pfmt_bin_shift(self->dtype);
    const pfmt_extent all = {0, values->tensor.count};
    uint8_t bytes[READ_SIZE + sizeof(uint64_t)] = {0};
    for (uint64_t index = 0; index * (READ_SIZE / width) < all.size; index++) {
        const pfmt_extent piece = pfmt_extent_piece(all, READ_SIZE / width, index);
        PFMT_TRY(pfmt_values_read(values, piece, bytes, subject->error));
        for (size_t at = 0; at < piece.size; at++) {
            const uint64_t bits =
                pfmt_load_le(bytes + at * width, sizeof bits) & UINT64_MAX >> (64 - 8 * width);
            if (self->is_suspect[bits >> shift])
                count_suspect(self, piece.offset + at, pfmt_element_value(self->dtype, bits));
        }
        PFMT_TRY(pfmt_job_advance(&subject->audit->job, 0, subject->error));
    }
    return PFMT_OK;
}

/*
 * Whether the extreme values look like a mask rather than damage. A mask is a constant tensor, or
 * has a single very negative value that is frequent, occurs among only zeros and ones, or is in a
 * tensor named "mask".
 */
static bool is_mask(const tensor_stats *self)
{
    const pfmt_tensor *tensor = &self->bit_histogram->values->tensor;
    const uint64_t count = self->tallies[INFINITE].count + self->tallies[ENORMOUS].count +
                           self->tallies[OUTLIER].count;
    bool is_plain = true;
    for (size_t bin = 0; bin < PFMT_BIN_COUNT; bin++) {
        const double value = self->bit_histogram->bins[bin] ? bin_edge(self->dtype, bin, false) : 0;
        is_plain &= self->is_suspect[bin] || value == 0 || value == 1;
    }
    return !self->extremes_differ &&
           (count == tensor->count ||
            (self->extreme < 0 && (is_plain || strcasestr(tensor->name, "mask") ||
                                   count >= pfmt_max(4, tensor->count / 16))));
}

/* A graph's constant can repeat one extreme value, as a detector's unused anchors do. */
static bool is_marker(const tensor_stats *self)
{
    return !self->extremes_differ &&
           self->tallies[INFINITE].count + self->tallies[ENORMOUS].count >= MIN_MARKER_COUNT;
}

/* Whether such values are damage in this kind of tensor. */
static bool is_damage(const tensor_stats *self, kind found)
{
    switch (self->bit_histogram->values->kind) {
    case PFMT_TENSOR_WEIGHTS:
    case PFMT_TENSOR_OPTIMIZER:
        return true;
    case PFMT_TENSOR_UNNAMED:
        return (found != INFINITE && found != ENORMOUS) || !is_marker(self);
    case PFMT_TENSOR_BOUNDS:
        return found == NOT_A_NUMBER;
    default:
        return false;
    }
}

static void report(const tensor_stats *self, const pfmt_subject *subject)
{
    static const struct {
        pfmt_rule_number rule;
        const char *word;
    } kinds[KIND_COUNT] = {
        [NOT_A_NUMBER] = {PFMT_RULE_NAN, "NaN"},
        [INFINITE] = {PFMT_RULE_INFINITY, "infinite"},
        [ENORMOUS] = {PFMT_RULE_HUGE_VALUE, "huge"},
        [OUTLIER] = {PFMT_RULE_OUTLIER, "far out"},
        [VANISHED] = {PFMT_RULE_VANISHED_VALUE, "tiny"},
        [NEGATIVE] = {PFMT_RULE_NEGATIVE_VARIANCE, "negative"},
    };
    const pfmt_tensor *tensor = &self->bit_histogram->values->tensor;
    const bool masks = is_mask(self);
    const char *taken_for = self->bit_histogram->values->kind == PFMT_TENSOR_DATA
                                ? "it is taken for data, and "
                                : "it is taken for a constant, and ";
    for (kind found = NOT_A_NUMBER; found < KIND_COUNT; found++) {
        const tally *counted = &self->tallies[found];
        const bool is_extreme = found == INFINITE || found == ENORMOUS || found == OUTLIER;
        /* More than two vanished values suggest weights that died in training, not bit flips. */
        if (counted->count == 0 || (is_extreme && masks) ||
            (found == VANISHED && counted->count > 2))
            continue;
        char detail[96] = "";
        if (found != NOT_A_NUMBER && found != INFINITE)
            snprintf(detail, sizeof detail, "%s %.6g; the others stay within %.2g",
                     counted->count > 1 ? ", first" : ":", counted->value, self->largest);
        const bool counts = is_damage(self, found);
        if (counts || pfmt_rule_at(kinds[found].rule)->severity == PFMT_SEVERITY_ERROR)
            pfmt_subject_add_finding(subject, counts ? kinds[found].rule : PFMT_RULE_NOT_WEIGHTS,
                                     PFMT_AT_ELEMENT(tensor->name, counted->first),
                                     "%s%" PRIu64 " of its %" PRIu64 " values %s %s%s",
                                     counts ? "" : taken_for, counted->count, tensor->count,
                                     counted->count > 1 ? "are" : "is", kinds[found].word, detail);
    }
}

/* Distributes a bin's share among the histogram bars that the bin overlaps. */
static void distribute_bin(pfmt_histogram *histogram, double low, double high, double share)
{
    const double scale = PFMT_HISTOGRAM_BARS / (histogram->high - histogram->low);
    const double first = (low - histogram->low) * scale, last = (high - histogram->low) * scale;
    const int bar = (int)fmin(fmax(first, 0), PFMT_HISTOGRAM_BARS - 1);
    if (!(last > bar + 1))
        histogram->shares[bar] += (float)share;
    for (int each = bar; last > bar + 1 && each < last && each < PFMT_HISTOGRAM_BARS; each++)
        histogram->shares[each] +=
            (float)(share * (fmin(last, each + 1) - fmax(first, each)) / fmax(last - first, 1e-9));
}

/* Adds a histogram to the report. The first pass finds the range, and the second fills the bars. */
static void add_histogram(const tensor_stats *self, const pfmt_subject *subject)
{
    pfmt_histogram histogram = {subject->member, self->bit_histogram->values->tensor, INFINITY,
                                -INFINITY};
    for (int pass = 0; pass < 2; pass++) {
        for (size_t bin = 0; bin < PFMT_BIN_COUNT; bin++) {
            if (self->bit_histogram->bins[bin] == 0)
                continue;
            const double near = bin_edge(self->dtype, bin, false),
                         far = bin_edge(self->dtype, bin, true);
            const double low = fmin(near, far), high = fmax(near, far);
            const double share =
                (double)self->bit_histogram->bins[bin] / (double)histogram.tensor.count;
            if (!(fabs(near) < fmin(self->outlier_threshold, self->huge_threshold)))
                continue;
            histogram.low = fmin(histogram.low, low);
            histogram.high = fmax(histogram.high, high);
            if (pass > 0)
                distribute_bin(&histogram, low, high, share);
        }
    }
    if (histogram.low <= histogram.high)
        pfmt_file_audit_add_histogram(&subject->audit->report, histogram);
}

static pfmt_status check_tensor(const void *context, const pfmt_bit_histogram *bit_histogram)
{
    const pfmt_subject *subject = context;
    const pfmt_tensor *tensor = &bit_histogram->values->tensor;
    tensor_stats self = {
        bit_histogram,          tensor->dtype, pfmt_name_matches(tensor->name, variance_names),
        bit_histogram->bins[0], INFINITY,      HUGE_THRESHOLD};
    const pfmt_tensor_kind role = bit_histogram->values->kind;
    const bool may_be_weights = role == PFMT_TENSOR_WEIGHTS || role == PFMT_TENSOR_UNNAMED;
    /* 8-bit floats are scaled to fill their range, so only NaN and infinities are suspect. */
    if (pfmt_dtype_is_weight(tensor->dtype)) {
        self.zero_count = count_of_magnitude(&self, 0);
        find_gap(&self);
    } else {
        self.huge_threshold = INFINITY;
    }
    /* Moments span many magnitudes, and stay zero wherever there never was a gradient. */
    if (role == PFMT_TENSOR_OPTIMIZER && self.outlier_threshold < INFINITY)
        self.outlier_threshold = self.huge_threshold = HUGE_THRESHOLD;
    if (may_be_weights)
        look_for_vanished(&self);
    if (mark_suspects(&self)) {
        PFMT_TRY(find_suspects(&self, subject));
        report(&self, subject);
    }
    if (subject->audit->options.histograms)
        add_histogram(&self, subject);
    return may_be_weights || role == PFMT_TENSOR_DATA
               ? pfmt_examine_zeros(subject, bit_histogram, self.zero_count)
               : PFMT_OK;
}

pfmt_screen pfmt_screen_for_weights(const pfmt_tensor *tensor)
{
    const unsigned shift = pfmt_dtype_bits(tensor->dtype) - 8;
    pfmt_screen screen = {shift / 8 + 1,
                          pfmt_name_matches(tensor->name, variance_names) ? 0xff : 0x7f, 0x80};
    for (uint64_t top = 0; top <= UINT8_MAX; top++) {
        const double farthest = pfmt_element_value(tensor->dtype, ((top + 1) << shift) - 1);
        if (!(fabs(farthest) < least_huge(tensor->dtype)))
            screen.limit = (uint8_t)pfmt_min(screen.limit, top & screen.mask);
    }
    return screen;
}

pfmt_status pfmt_examine_weights_now(const pfmt_subject *subject, const pfmt_value_list *list)
{
    return pfmt_bit_histogram_run(list, check_tensor, subject, &subject->audit->job,
                                  subject->error);
}

pfmt_status pfmt_choose_values(pfmt_value_list *chosen, const pfmt_value_list *list,
                               const pfmt_subject *subject)
{
    *chosen = (pfmt_value_list){.format = list->format};
    for (const pfmt_values *each = list->items; each < PFMT_END_OF(list->items, list->count);
         each++)
        if (!pfmt_payload_is_cut_out(each->place, each->tensor.size))
            PFMT_TRY(pfmt_value_list_add(chosen, *each, subject->error));
    return pfmt_classify_tensors(chosen, subject);
}

static void note_unseen(const pfmt_subject *subject, size_t count, size_t total, const char *what)
{
    if (count > 0)
        pfmt_subject_add_finding(subject, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_ANYWHERE,
                                 "%zu of its %zu tensors are %s, and their values were not checked",
                                 count, total, what);
}

static pfmt_status examine_chosen(const pfmt_subject *subject, const pfmt_value_list *list)
{
    const pfmt_audit_gate *gate = &subject->audit->gate;
    pfmt_file_report *file = &subject->audit->report.file;
    size_t encoded = 0, packed = 0;
    for (const pfmt_values *each = list->items; each < PFMT_END_OF(list->items, list->count);
         each++) {
        const bool is_packed = each->kind == PFMT_TENSOR_PACKED;
        file->examined_count += pfmt_dtype_is_float(each->tensor.dtype) && !is_packed;
        encoded += each->encoding != NULL;
        packed += is_packed;
    }
    file->tensor_count += list->count;
    note_unseen(subject, encoded, list->count, "quantized in blocks");
    note_unseen(subject, packed, list->count, "packed bits in a float type");
    return gate->context ? gate->take_weights(gate->context, subject, list)
                         : pfmt_examine_weights_now(subject, list);
}

pfmt_status pfmt_examine_weights(const pfmt_subject *subject, const pfmt_value_list *list)
{
    pfmt_value_list chosen;
    PFMT_TRY(pfmt_secrets_pass_over(subject, list));
    if (subject->skips_weights) {
        subject->audit->report.file.tensor_count += list->count;
        return PFMT_OK;
    }
    pfmt_status status = pfmt_choose_values(&chosen, list, subject);
    if (status == PFMT_OK)
        status = examine_chosen(subject, &chosen);
    pfmt_value_list_release(&chosen);
    return status;
}

/* A model can have a data file for each tensor, so only one is open at a time. */
static pfmt_status examine_run(const pfmt_subject *subject, pfmt_value_list run)
{
    pfmt_input data = {0};
    if (run.items->data_file)
        PFMT_TRY(pfmt_subject_open_relative(&data, subject, run.items->data_file));
    for (size_t index = 0; data.kind && index < run.count; index++)
        run.items[index].place.input = &data;
    const pfmt_status status = pfmt_examine_weights(subject, &run);
    pfmt_input_close(&data);
    return status;
}

pfmt_status pfmt_examine_checkpoint(const pfmt_subject *subject, const pfmt_checkpoint *checkpoint,
                                    const pfmt_format *format)
{
    pfmt_value_list list = {0};
    pfmt_status status = pfmt_values_of_checkpoint(&list, checkpoint, subject->error);
    if (status == PFMT_OK && format && !format->has_graph)
        status = pfmt_examine_tensor_pickles(subject, &list);
    for (size_t first = 0, end = 0; status == PFMT_OK && first < list.count; first = end) {
        while (end < list.count && list.items[end].data_file == list.items[first].data_file)
            end++;
        status =
            examine_run(subject, (pfmt_value_list){list.items + first, end - first,
                                                   .format = format ? format->name : "pickle"});
    }
    pfmt_value_list_release(&list);
    return status;
}
