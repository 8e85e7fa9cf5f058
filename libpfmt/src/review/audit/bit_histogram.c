#include "review/audit/bit_histogram.h"

/*
 * Each thread counts one span, in reads that fit the cache. A batch of spans is counted in
 * parallel, and then merged.
 */
#define READ_SIZE (128 * PFMT_KIB)
#define SPAN_SIZE (4 * PFMT_MIB)
#define SPANS_AT_ONCE 256

typedef struct {
    const pfmt_values *values;
    pfmt_extent bytes;
    uint32_t bins[2]
                 /*
                  * Adjacent elements use separate counters, so that one increment does not stall
                  * the next.
                  */
                 [PFMT_BIN_COUNT];
    bool is_zero[SPAN_SIZE / PFMT_ZERO_BLOCK_SIZE];
} span;

typedef struct {
    pfmt_job *job;
    pfmt_bit_histogram_visitor *visit;
    const void *context;
    pfmt_bit_histogram bit_histogram;
    size_t span_count;
    span spans[];
} histogram_builder;

bool pfmt_bit_histogram_applies_to(const pfmt_values *values)
{
    return pfmt_dtype_is_float(values->tensor.dtype) && !values->is_tied &&
           values->tensor.count > 0 && values->kind != PFMT_TENSOR_PACKED;
}

/* Inlined for each width, so that an element is a load, a shift and an increment. */
static inline void count_elements(span *self, const uint8_t *bytes, size_t size, size_t width)
{
    const unsigned shift = width > 1 ? 8 * (unsigned)width - PFMT_BIN_BITS : 0;
    size_t at = 0;
    for (; at + 2 * width <= size; at += 2 * width) {
        self->bins[0][pfmt_load_le(bytes + at, width) >> shift]++;
        self->bins[1][pfmt_load_le(bytes + at + width, width) >> shift]++;
    }
    if (at < size)
        self->bins[0][pfmt_load_le(bytes + at, width) >> shift]++;
}

static void count_piece(span *self, const uint8_t *bytes, pfmt_extent piece, size_t width)
{
    if (width == sizeof(uint32_t))
        count_elements(self, bytes, piece.size, sizeof(uint32_t));
    else if (width == sizeof(uint16_t))
        count_elements(self, bytes, piece.size, sizeof(uint16_t));
    else if (width == sizeof(uint64_t))
        count_elements(self, bytes, piece.size, sizeof(uint64_t));
    else
        count_elements(self, bytes, piece.size, sizeof(uint8_t));
    bool *is_zero = self->is_zero + (piece.offset - self->bytes.offset) / PFMT_ZERO_BLOCK_SIZE;
    for (size_t at = 0; at + PFMT_ZERO_BLOCK_SIZE <= piece.size; at += PFMT_ZERO_BLOCK_SIZE)
        *is_zero++ = bytes[at] == 0 && pfmt_is_uniform(bytes + at, PFMT_ZERO_BLOCK_SIZE);
}

static pfmt_status count_span(void *context, size_t index, void *scratch, pfmt_error *error)
{
    histogram_builder *work = context;
    span *self = &work->spans[index];
    const size_t width = pfmt_dtype_bits(self->values->tensor.dtype) / 8;
    memset(self->bins, 0, sizeof self->bins);
    for (uint64_t number = 0; number * READ_SIZE < self->bytes.size; number++) {
        const pfmt_extent piece = pfmt_extent_piece(self->bytes, READ_SIZE, number);
        PFMT_TRY(pfmt_values_read(
            self->values, (pfmt_extent){piece.offset / width, piece.size / width}, scratch, error));
        count_piece(self, scratch, piece, width);
    }
    return pfmt_job_advance(work->job, self->bytes.size, error);
}

static void add_zero_block(pfmt_bit_histogram *bit_histogram, uint64_t block)
{
    if (bit_histogram->run_count == 0 || bit_histogram->last_run_end != block) {
        if (bit_histogram->run_count < PFMT_RUNS_KEPT)
            bit_histogram->runs[bit_histogram->run_count] = (pfmt_extent){block, 0};
        bit_histogram->run_count++;
    }
    if (bit_histogram->run_count <= PFMT_RUNS_KEPT)
        bit_histogram->runs[bit_histogram->run_count - 1].size++;
    bit_histogram->last_run_end = block + 1;
    bit_histogram->zero_blocks++;
}

static pfmt_status count_and_merge(histogram_builder *work, pfmt_error *error)
{
    pfmt_bit_histogram *bit_histogram = &work->bit_histogram;
    PFMT_TRY(pfmt_job_run(work->job, count_span, work, work->span_count, READ_SIZE, error));
    for (const span *next = work->spans; next < PFMT_END_OF(work->spans, work->span_count);
         next++) {
        if (next->bytes.offset == 0)
            *bit_histogram = (pfmt_bit_histogram){next->values};
        for (size_t bin = 0; bin < PFMT_BIN_COUNT; bin++)
            bit_histogram->bins[bin] += next->bins[0][bin] + next->bins[1][bin];
        for (size_t block = 0; block < next->bytes.size / PFMT_ZERO_BLOCK_SIZE; block++)
            if (next->is_zero[block])
                add_zero_block(bit_histogram, next->bytes.offset / PFMT_ZERO_BLOCK_SIZE + block);
        if (pfmt_extent_end(next->bytes) == next->values->tensor.size)
            PFMT_TRY(work->visit(work->context, bit_histogram));
    }
    work->span_count = 0;
    return PFMT_OK;
}

static pfmt_status count_all(histogram_builder *work, const pfmt_value_list *list,
                             pfmt_error *error)
{
    for (size_t index = 0; index < list->count; index++) {
        const pfmt_values *values = &list->items[index];
        const pfmt_extent all = {0,
                                 pfmt_bit_histogram_applies_to(values) ? values->tensor.size : 0};
        for (uint64_t number = 0; number * SPAN_SIZE < all.size; number++) {
            work->spans[work->span_count].values = values;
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
    *work = (histogram_builder){job, visit, context};
    pfmt_job_begin_stage(job, "auditing", size);
    const pfmt_status status = count_all(work, list, error);
    free(work);
    return status;
}
