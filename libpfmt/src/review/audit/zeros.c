#include "review/audit/zeros.h"

#include <inttypes.h>

#define LEAST_RUN_SIZE (2 * PFMT_ZERO_BLOCK_SIZE)

/* Where more of the other elements are zero, long runs come about by themselves. */
#define MAX_SPARSITY 0.6

/* A vector is joined from parts, such as the biases of queries and keys, in multiples of this. */
#define VECTOR_UNIT 64
#define MAX_KERNEL_SIZE 256

/* The neighbours of a row of zeros can start or end with a few zeros of their own. */
#define SLACK 4

/* Counts the zero elements next to `edge`, before or after it. There is less than a block of them.
 */
static pfmt_status count_zeros(uint64_t *count, const pfmt_subject *subject,
                               const pfmt_values *values, uint64_t edge, bool is_before)
{
    const size_t width = pfmt_dtype_bits(values->tensor.dtype) / 8,
                 most = PFMT_ZERO_BLOCK_SIZE / width;
    const pfmt_extent near = is_before
                                 ? (pfmt_extent){edge - pfmt_min(edge, most), pfmt_min(edge, most)}
                                 : (pfmt_extent){edge, pfmt_min(most, values->tensor.count - edge)};
    uint8_t bytes[PFMT_ZERO_BLOCK_SIZE];
    PFMT_TRY(pfmt_values_read(values, near, bytes, subject->error));
    for (*count = 0; *count < near.size; ++*count)
        if (pfmt_load_le(bytes + (is_before ? near.size - 1 - *count : *count) * width, width) != 0)
            break;
    return PFMT_OK;
}

/* From a run of blocks to the run of elements around it. */
static pfmt_status refine(pfmt_extent *run, const pfmt_subject *subject, const pfmt_values *values)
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

static bool keeps_to_rows(const pfmt_tensor *tensor, pfmt_extent run)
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
        PFMT_TRY(refine(&run, subject, bit_histogram->values));
        in_runs += run.size - bit_histogram->runs[index].size * PFMT_ZERO_BLOCK_SIZE / width;
        const bool cuts = !keeps_to_rows(tensor, run);
        if (run.size * width < LEAST_RUN_SIZE)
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
    pfmt_subject_add_finding(subject, is_hole ? PFMT_RULE_ZEROED_RUN : PFMT_RULE_ZEROED_ROWS,
                             PFMT_AT_ELEMENT(tensor->name, worst.offset),
                             "%" PRIu64 " elements in a row are zero (%" PRIu64 " bytes)%s",
                             worst.size, worst.size * width,
                             long_count > 1 ? ", and there are more such runs" : "");
    return PFMT_OK;
}
