/* The tensors of one file of weights in a diff. */
#ifndef PFMT_REVIEW_DIFF_OPERAND_TENSORS_H
#define PFMT_REVIEW_DIFF_OPERAND_TENSORS_H

#include "model/source/source.h"
#include "review/diff/operand.h"

/* A zeroed side is closed, and has no tensors. It must not move while it is open. */
typedef struct {
    pfmt_operand *operand;
    pfmt_source source; /* closed for hardened safetensors; for hardened ONNX it has the graph */
    pfmt_value_list list;
    pfmt_name_map members; /* see pfmt_operand_tensors_has_member */
    bool has_kcr;
    pfmt_map *maps; /* for each tensor, once KCR is to be undone */
} pfmt_operand_tensors;

/* Close it even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_operand_tensors_open(pfmt_operand_tensors *side,
                                                      pfmt_operand *operand,
                                                      const pfmt_weights_file *file, pfmt_job *job,
                                                      pfmt_error *error);
void pfmt_operand_tensors_close(pfmt_operand_tensors *side);

/* Whether it has tensors from this member of a PyTorch checkpoint, beside the chosen state dict. */
bool pfmt_operand_tensors_has_member(const pfmt_operand_tensors *side, const char *member);

/* From then on, tensors load in their original layout. The operand must have its key. */
PFMT_MUST_CHECK pfmt_status pfmt_operand_tensors_undo_kcr(pfmt_operand_tensors *side,
                                                          pfmt_error *error);

/* Fails if one of its files was written to since it was opened. */
PFMT_MUST_CHECK pfmt_status pfmt_operand_tensors_check_unchanged(const pfmt_operand_tensors *side,
                                                                 pfmt_error *error);

/* A tensor in memory. A zeroed one is empty. */
typedef struct {
    pfmt_tensor tensor; /* a type that is no plain number or float counts as its bytes */
    uint8_t *bytes;
    size_t width;
    bool was_moved; /* back to its original layout */

    /* If it was quantized: an element's step is that of its row times that of its column. */
    pfmt_quantization quantization;
    float *row_steps;
    float *column_steps;
} pfmt_loaded;

/* Any thread may call it. Release the tensor even if it fails. */
PFMT_MUST_CHECK pfmt_status pfmt_operand_tensors_load(pfmt_loaded *loaded,
                                                      const pfmt_operand_tensors *side,
                                                      size_t index, pfmt_error *error);
void pfmt_loaded_release(pfmt_loaded *loaded);

static inline uint64_t pfmt_loaded_bits(const pfmt_loaded *loaded, uint64_t index)
{
    /* Constant widths make each of these one load. */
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

static inline double pfmt_loaded_value(const pfmt_loaded *loaded, uint64_t index)
{
    if (loaded->tensor.dtype == PFMT_F32)
        return ((const float *)loaded->bytes)[index];
    return pfmt_element_value(loaded->tensor.dtype, pfmt_loaded_bits(loaded, index));
}

#endif
