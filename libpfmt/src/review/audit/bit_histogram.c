#include "review/audit/bit_histogram.h"

#include <stdatomic.h>

/*
 * Each thread counts one span, in reads that fit the cache. A batch of spans is counted in
 * parallel, and then merged.
 */
#define READ_SIZE (128 * PFMT_KIB)
#define SPAN_SIZE (4 * PFMT_MIB)
#define SPANS_AT_ONCE 256

typedef struct {
    size_t tensor;
    pfmt_extent bytes;
    pfmt_bit_counts counts;
} span;

typedef struct {
    pfmt_job *job;
    pfmt_bit_histogram_visitor *visit;
    const void *context;
    pfmt_bit_histogram **histograms; /* one for each tensor, while it is being counted */
    size_t span_count;
    span spans[];
} histogram_builder;

bool pfmt_bit_histogram_applies_to(const pfmt_values *values)
{
    return pfmt_dtype_is_float(values->tensor.dtype) && !values->is_tied &&
           values->tensor.count > 0;
}

pfmt_bit_histogram *pfmt_bit_histogram_new(const pfmt_values *values)
{
    const size_t block_count = pfmt_divide_up(values->tensor.size, PFMT_ZERO_BLOCK_SIZE);
    pfmt_bit_histogram *made = calloc(1, sizeof *made + block_count * sizeof *made->has_nonzero);
    if (made)
        made->values = values;
    return made;
}

/* Inlined for each width, so that an element is a load, a shift and an increment. */
static inline void count_of_width(pfmt_bit_counts *counts, const uint8_t *bytes, size_t size,
                                  size_t width)
{
    const unsigned shift = width > 1 ? 8 * (unsigned)width - PFMT_BIN_BITS : 0;
    size_t at = 0;
    for (; at + 2 * width <= size; at += 2 * width) {
        counts->bins[0][pfmt_load_le(bytes + at, width) >> shift]++;
        counts->bins[1][pfmt_load_le(bytes + at + width, width) >> shift]++;
    }
    if (at + width <= size)
        counts->bins[0][pfmt_load_le(bytes + at, width) >> shift]++;
}

static void count_elements(pfmt_bit_counts *counts, const uint8_t *bytes, size_t size, size_t width)
{
    if (width == sizeof(uint32_t))
        count_of_width(counts, bytes, size, sizeof(uint32_t));
    else if (width == sizeof(uint16_t))
        count_of_width(counts, bytes, size, sizeof(uint16_t));
    else if (width == sizeof(uint64_t))
        count_of_width(counts, bytes, size, sizeof(uint64_t));
    else
        count_of_width(counts, bytes, size, sizeof(uint8_t));
}

static void mark_nonzero_blocks(pfmt_bit_histogram *bit_histogram, pfmt_extent range,
                                const uint8_t *bytes)
{
    for (uint64_t at = range.offset, size; at < pfmt_extent_end(range); at += size, bytes += size) {
        size =
            pfmt_min(PFMT_ZERO_BLOCK_SIZE - at % PFMT_ZERO_BLOCK_SIZE, pfmt_extent_end(range) - at);
        if (bytes[0] != 0 || !pfmt_is_uniform(bytes, size))
            atomic_store_explicit(&bit_histogram->has_nonzero[at / PFMT_ZERO_BLOCK_SIZE], true,
                                  memory_order_relaxed);
    }
}

/* An element that the end of a range cuts is read whole, and counts for that range. */
pfmt_status pfmt_bit_counts_add(pfmt_bit_counts *counts, pfmt_bit_histogram *bit_histogram,
                                pfmt_extent range, const uint8_t *bytes, pfmt_error *error)
{
    const pfmt_values *values = bit_histogram->values;
    const size_t width = pfmt_dtype_bits(values->tensor.dtype) / 8;
    const size_t skipped = pfmt_min(pfmt_round_up(range.offset, width) - range.offset, range.size);
    count_elements(counts, bytes + skipped, range.size - skipped, width);
    if ((range.size - skipped) % width != 0) {
        uint8_t cut[sizeof(uint64_t)];
        PFMT_TRY(
            pfmt_values_read(values, (pfmt_extent){pfmt_extent_end(range) / width, 1}, cut, error));
        count_elements(counts, cut, width, width);
    }
    mark_nonzero_blocks(bit_histogram, range, bytes);
    counts->size += range.size;
    return PFMT_OK;
}

static void find_zero_runs(pfmt_bit_histogram *self)
{
    bool is_in_run = false;
    for (uint64_t block = 0; block < self->values->tensor.size / PFMT_ZERO_BLOCK_SIZE; block++) {
        const bool is_zero = !self->has_nonzero[block];
        if (is_zero && !is_in_run && self->run_count++ < PFMT_RUNS_KEPT)
            self->runs[self->run_count - 1].offset = block;
        if (is_zero && self->run_count <= PFMT_RUNS_KEPT)
            self->runs[self->run_count - 1].size++;
        self->zero_blocks += is_zero;
        is_in_run = is_zero;
    }
}

bool pfmt_bit_histogram_merge(pfmt_bit_histogram *bit_histogram, const pfmt_bit_counts *counts)
{
    for (size_t bin = 0; bin < PFMT_BIN_COUNT; bin++)
        bit_histogram->bins[bin] += counts->bins[0][bin] + counts->bins[1][bin];
    bit_histogram->counted_size += counts->size;
    const bool is_complete = bit_histogram->counted_size == bit_histogram->values->tensor.size;
    if (is_complete)
        find_zero_runs(bit_histogram);
    return is_complete;
}

static pfmt_status count_span(void *context, size_t index, void *scratch, pfmt_error *error)
{
    histogram_builder *work = context;
    span *self = &work->spans[index];
    pfmt_bit_histogram *bit_histogram = work->histograms[self->tensor];
    const size_t width = pfmt_dtype_bits(bit_histogram->values->tensor.dtype) / 8;
    memset(&self->counts, 0, sizeof self->counts);
    for (uint64_t number = 0; number * READ_SIZE < self->bytes.size; number++) {
        const pfmt_extent piece = pfmt_extent_piece(self->bytes, READ_SIZE, number);
        const pfmt_extent elements = {piece.offset / width, piece.size / width};
        PFMT_TRY(pfmt_values_read(bit_histogram->values, elements, scratch, error));
        PFMT_TRY(pfmt_bit_counts_add(&self->counts, bit_histogram, piece, scratch, error));
    }
    return pfmt_job_advance(work->job, self->bytes.size, error);
}

static pfmt_status count_and_merge(histogram_builder *work, pfmt_error *error)
{
    PFMT_TRY(pfmt_job_run(work->job, count_span, work, work->span_count, READ_SIZE, error));
    for (size_t index = 0; index < work->span_count; index++) {
        pfmt_bit_histogram **bit_histogram = &work->histograms[work->spans[index].tensor];
        if (!pfmt_bit_histogram_merge(*bit_histogram, &work->spans[index].counts))
            continue;
        PFMT_TRY(work->visit(work->context, *bit_histogram));
        free(*bit_histogram);
        *bit_histogram = NULL;
    }
    work->span_count = 0;
    return PFMT_OK;
}

static pfmt_status count_all(histogram_builder *work, const pfmt_value_list *list,
                             pfmt_error *error)
{
    for (size_t index = 0; index < list->count; index++) {
        const pfmt_values *values = &list->items[index];
        const pfmt_extent all = {0, values->tensor.size};
        if (!pfmt_bit_histogram_applies_to(values))
            continue;
        work->histograms[index] = pfmt_bit_histogram_new(values);
        if (!work->histograms[index])
            return pfmt_fail_memory(error);
        for (uint64_t number = 0; number * SPAN_SIZE < all.size; number++) {
            work->spans[work->span_count].tensor = index;
            work->spans[work->span_count++].bytes = pfmt_extent_piece(all, SPAN_SIZE, number);
            if (work->span_count == SPANS_AT_ONCE)
                PFMT_TRY(count_and_merge(work, error));
        }
    }
    return count_and_merge(work, error);
}

pfmt_status pfmt_bit_histogram_run(const pfmt_value_list *list, pfmt_bit_histogram_visitor *visit,
                                   const void *context, pfmt_job *job, pfmt_error *error)
{
    uint64_t size = 0, span_count = 0;
    for (size_t index = 0; index < list->count; index++) {
        const uint64_t tensor_size =
            pfmt_bit_histogram_applies_to(&list->items[index]) ? list->items[index].tensor.size : 0;
        size += tensor_size;
        span_count += pfmt_divide_up(tensor_size, SPAN_SIZE);
    }
    histogram_builder *work =
        malloc(sizeof *work + pfmt_min(span_count, SPANS_AT_ONCE) * sizeof(span));
    if (!work)
        return pfmt_fail_memory(error);
    *work = (histogram_builder){job, visit, context,
                                pfmt_allocate(list->count, sizeof(pfmt_bit_histogram *))};
    pfmt_job_begin_stage(job, "auditing", size);
    const pfmt_status status =
        work->histograms ? count_all(work, list, error) : pfmt_fail_memory(error);
    for (size_t index = 0; work->histograms && index < list->count; index++)
        free(work->histograms[index]);
    free(work->histograms);
    free(work);
    return status;
}
