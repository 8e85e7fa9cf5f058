/* The elements of a tensor in a diff. Of a large tensor, only a window is in memory at a time. */
#ifndef PFMT_REVIEW_DIFF_LOADED_H
#define PFMT_REVIEW_DIFF_LOADED_H

#include "review/diff/operand_tensors.h"

#include <math.h>

/* Nothing is counted for each column of a tensor that has more than this. */
#define PFMT_MAX_TRACKED_COLUMNS (1 << 22)

/* The quantization steps of the rows, or of the columns. */
typedef struct {
    float *each; /* NULL if all have the step `common` */
    float common;
} pfmt_steps;

/* A zeroed struct is empty. A loaded one must not move. */
typedef struct {
    pfmt_tensor tensor; /* a dtype that is not a plain number or float is loaded as bytes */
    size_t width;
    bool layout_restored; /* whether loading restored the layout from before KCR */

    /* For a quantized tensor, an element's step is its row's step times its column's step. */
    pfmt_quantization quantization;
    pfmt_steps row_steps;
    pfmt_steps column_steps;

    uint8_t *bytes;
    pfmt_extent window; /* the elements that `bytes` holds */
    uint64_t capacity;  /* in elements */
    pfmt_values source;
    pfmt_output restored; /* a scratch file with a large tensor's layout from before KCR */
    pfmt_input restored_input;
    pfmt_job *job;
    pfmt_status status; /* once a read has failed, no later one is tried */
    pfmt_error failure;
} pfmt_loaded_tensor;

/* Loads one tensor, from any thread. Release `loaded` even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_loaded_open(pfmt_loaded_tensor *loaded,
                                             const pfmt_operand_tensors *side, size_t index,
                                             pfmt_job *job, pfmt_error *error);
void pfmt_loaded_release(pfmt_loaded_tensor *loaded);

/* Fails if a read of either tensor has. What was computed from them is then worthless. */
PFMT_MUST_CHECK pfmt_status pfmt_loaded_check(const pfmt_loaded_tensor sides[2], pfmt_error *error);

/* Whether two tensors of one dtype and shape have the same bytes. */
bool pfmt_loaded_are_equal(pfmt_loaded_tensor sides[2]);

/* Moves the window to an element. Returns false past the end, and if a read has failed. */
bool pfmt_loaded_move(pfmt_loaded_tensor *loaded, uint64_t index);

static inline bool pfmt_loaded_reach(pfmt_loaded_tensor *loaded, uint64_t index)
{
    return index - loaded->window.offset < loaded->window.size || pfmt_loaded_move(loaded, index);
}

/* The element must have been reached. */
static inline uint64_t pfmt_loaded_bits(const pfmt_loaded_tensor *loaded, uint64_t index)
{
    index -= loaded->window.offset;
    /* A constant width lets each case compile to a single load. */
    switch (loaded->width) {
    case 4:
        return pfmt_load_le(loaded->bytes + 4 * index, 4);
    case 2:
        return pfmt_load_le(loaded->bytes + 2 * index, 2);
    case 8:
        return pfmt_load_le(loaded->bytes + 8 * index, 8);
    default:
        return loaded->bytes[index];
    }
}

static inline double pfmt_loaded_value(const pfmt_loaded_tensor *loaded, uint64_t bits)
{
    if (loaded->tensor.dtype != PFMT_F32)
        return pfmt_element_value(loaded->tensor.dtype, bits);
    float value;
    memcpy(&value, &(uint32_t){(uint32_t)bits}, sizeof value);
    return value;
}

static inline float pfmt_step_of(const pfmt_steps *steps, uint64_t channel)
{
    return steps->each ? steps->each[channel] : steps->common;
}

/* One element of two tensors of the same shape. */
typedef struct {
    uint64_t index;
    uint64_t bits[2];
} pfmt_element_pair;

/* Returns false past the end, and if a read has failed. */
static inline bool pfmt_loaded_read(pfmt_element_pair *pair, pfmt_loaded_tensor sides[2],
                                    uint64_t index)
{
    if (!pfmt_loaded_reach(&sides[0], index) || !pfmt_loaded_reach(&sides[1], index))
        return false;
    *pair = (pfmt_element_pair){
        index, {pfmt_loaded_bits(&sides[0], index), pfmt_loaded_bits(&sides[1], index)}};
    return true;
}

static inline bool pfmt_loaded_differ(const pfmt_loaded_tensor sides[2],
                                      const pfmt_element_pair *pair)
{
    if (sides[0].tensor.dtype == sides[1].tensor.dtype)
        return pair->bits[0] != pair->bits[1];
    const double before = pfmt_loaded_value(&sides[0], pair->bits[0]),
                 after = pfmt_loaded_value(&sides[1], pair->bits[1]);
    return before != after && !(isnan(before) && isnan(after));
}

#endif
