#include "review/audit/zeros.h"

#include <inttypes.h>

#define MIN_RUN_SIZE (2 * PFMT_ZERO_BLOCK_SIZE)

/* If more than this share of the other elements is zero, long runs occur by chance. */
#define MAX_SPARSITY 0.6

/*
 * A vector can be concatenated from parts, such as the query and key biases, whose lengths are
 * multiples of this.
 */
#define VECTOR_UNIT 64
#define MAX_KERNEL_SIZE 256

/* The rows next to a zero row can start or end with up to this many zeros of their own. */
#define SLACK 4

/* Counts the consecutive zero elements before or after `edge`. They fill less than a block. */
static pfmt_status count_zeros(uint64_t *count, const pfmt_subject *subject,
                               const pfmt_values *values, uint64_t edge, bool is_before)
{
    const size_t width = pfmt_dtype_bits(values->tensor.dtype) / 8,
                 max_count = PFMT_ZERO_BLOCK_SIZE / width;
    const pfmt_extent near =
        is_before ? (pfmt_extent){edge - pfmt_min(edge, max_count), pfmt_min(edge, max_count)}
                  : (pfmt_extent){edge, pfmt_min(max_count, values->tensor.count - edge)};
    uint8_t bytes[PFMT_ZERO_BLOCK_SIZE];
    PFMT_TRY(pfmt_values_read(values, near, bytes, subject->error));
    for (*count = 0; *count < near.size; ++*count)
        if (pfmt_load_le(bytes + (is_before ? near.size - 1 - *count : *count) * width, width) != 0)
            break;
    return PFMT_OK;
}

/* Converts a run of zero blocks to elements, and extends the run over the adjacent zeros. */
static pfmt_status blocks_to_elements(pfmt_extent *run, const pfmt_subject *subject,
                                      const pfmt_values *values)
{
    const uint64_t block = 8 * PFMT_ZERO_BLOCK_SIZE / pfmt_dtype_bits(values->tensor.dtype);
    uint64_t before, after;
    PFMT_TRY(count_zeros(&before, subject, values, run->offset * block, true));
    PFMT_TRY(count_zeros(&after, subject, values, pfmt_extent_end(*run) * block, false));
    *run = (pfmt_extent){run->offset * block - before, before + run->size * block + after};
    return PFMT_OK;
}

static uint64_t row_length(const pfmt_tensor *tensor)
{
    const pfmt_view view = pfmt_tensor_view(tensor);
    if (view.rows == 1)
        return VECTOR_UNIT;
    return view.taps > MAX_KERNEL_SIZE ? tensor->shape[tensor->rank - 1]
                                       : pfmt_view_row_length(&view);
}

static bool is_row_aligned(const pfmt_tensor *tensor, pfmt_extent run)
{
    const uint64_t length = row_length(tensor), end = pfmt_extent_end(run);
    const bool is_padding = end == tensor->count && pfmt_tensor_view(tensor).rows == 1;
    return is_padding || ((run.offset + SLACK) % length <= SLACK && end % length <= SLACK);
}

pfmt_status pfmt_examine_zeros(const pfmt_subject *subject, const pfmt_bit_histogram *bit_histogram,
                               uint64_t zero_count)
{
    const pfmt_tensor *tensor = &bit_histogram->values->tensor;
    const uint64_t width = pfmt_dtype_bits(tensor->dtype) / 8, length = row_length(tensor);
    /* A run in most rows is a pattern, such as a triangle or columns that were added. */
    const uint64_t rows = pfmt_tensor_view(tensor).rows;
    if (bit_histogram->run_count == 0 ||
        (bit_histogram->run_count > 1 && rows > 1 && 4 * bit_histogram->run_count >= rows))
        return PFMT_OK;

    pfmt_extent worst = {0};
    bool cuts_rows = false;
    uint64_t in_runs = bit_histogram->zero_blocks * PFMT_ZERO_BLOCK_SIZE / width, long_count = 0;
    for (size_t index = 0; index < pfmt_min(bit_histogram->run_count, PFMT_RUNS_KEPT); index++) {
        pfmt_extent run = bit_histogram->runs[index];
        PFMT_TRY(blocks_to_elements(&run, subject, bit_histogram->values));
        in_runs += run.size - bit_histogram->runs[index].size * PFMT_ZERO_BLOCK_SIZE / width;
        const bool cuts = !is_row_aligned(tensor, run);
        if (run.size * width < MIN_RUN_SIZE)
            continue;
        long_count++;
        if (cuts > cuts_rows || (cuts == cuts_rows && run.size > worst.size))
            worst = run;
        cuts_rows |= cuts;
    }
    const bool is_dense =
        (double)(zero_count - in_runs) < MAX_SPARSITY * (double)(tensor->count - in_runs);
    const bool is_one_row = long_count == 1 && !cuts_rows && worst.size < 2 * length;
    if (long_count == 0 || !is_dense || is_one_row)
        return PFMT_OK;
    const bool is_hole = cuts_rows && bit_histogram->run_count <= PFMT_RUNS_KEPT;
    const bool is_data = bit_histogram->values->kind == PFMT_TENSOR_DATA;
    if (is_data && !is_hole)
        return PFMT_OK;
    const pfmt_rule_number rule = is_data   ? PFMT_RULE_NOT_WEIGHTS
                                  : is_hole ? PFMT_RULE_ZEROED_RUN
                                            : PFMT_RULE_ZEROED_ROWS;
    pfmt_subject_add_finding(subject, rule, PFMT_AT_ELEMENT(tensor->name, worst.offset),
                             "%s%" PRIu64 " elements in a row are zero (%" PRIu64 " bytes)%s",
                             is_data ? "it is taken for data, and " : "", worst.size,
                             worst.size * width,
                             long_count > 1 ? ", and there are more such runs" : "");
    return PFMT_OK;
}
