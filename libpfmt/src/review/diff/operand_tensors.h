/* The tensors of one weight file in a diff. */
#ifndef PFMT_REVIEW_DIFF_OPERAND_TENSORS_H
#define PFMT_REVIEW_DIFF_OPERAND_TENSORS_H

#include "model/source/source.h"
#include "review/diff/operand.h"

/*
 * One side of a file pair. A zeroed side is closed and has no tensors. An open side must not move.
 */
typedef struct {
    pfmt_operand *operand;
    pfmt_source source; /* closed for hardened safetensors; holds the graph for hardened ONNX */
    pfmt_value_list list;
    pfmt_name_map members; /* see pfmt_operand_tensors_has_member */
    json_t *properties;    /* see properties.h; NULL if only weights are compared */
    bool has_kcr;
    pfmt_map *maps; /* one per tensor, set by pfmt_operand_tensors_undo_kcr */
} pfmt_operand_tensors;

/* Close the side even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_operand_tensors_open(pfmt_operand_tensors *side,
                                                      pfmt_operand *operand,
                                                      const pfmt_weights_file *file, pfmt_job *job,
                                                      pfmt_error *error);
void pfmt_operand_tensors_close(pfmt_operand_tensors *side);

/*
 * Whether the side has tensors from `member`, which is a member of a PyTorch checkpoint other than
 * the chosen state dict.
 */
bool pfmt_operand_tensors_has_member(const pfmt_operand_tensors *side, const char *member);

/* Makes later loads return tensors in their original layout. The operand's `key` must be set. */
PFMT_MUST_CHECK pfmt_status pfmt_operand_tensors_undo_kcr(pfmt_operand_tensors *side,
                                                          pfmt_error *error);

/* Fails if one of the side's files has changed since it was opened. */
PFMT_MUST_CHECK pfmt_status pfmt_operand_tensors_check_unchanged(const pfmt_operand_tensors *side,
                                                                 pfmt_error *error);

#endif
