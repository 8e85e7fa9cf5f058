/* The elements of tensors, from a checkpoint or from a .pdm, for any thread to read. */
#ifndef PFMT_REVIEW_COMMON_PAYLOAD_VIEW_H
#define PFMT_REVIEW_COMMON_PAYLOAD_VIEW_H

#include "core/container/reader.h"
#include "model/formats/checkpoint.h"
#include "model/source/tree.h"

typedef struct {
    pfmt_tensor tensor;
    pfmt_place place;
    const char *encoding;
    bool is_tied;               /* to an earlier one */
    pfmt_quantizer quantizer;   /* with no bits where the elements are exact */
    json_t *plan;               /* of KCR, or NULL */
    const char *beside;         /* as in pfmt_tensor_location */
    const pfmt_part_info *part; /* of a hardened model, or NULL */
} pfmt_values;

/* A zeroed list is empty. It borrows from what it was made of. */
typedef struct {
    pfmt_values *items;
    size_t count;
    pfmt_arena tables;
} pfmt_value_list;

PFMT_MUST_CHECK pfmt_status pfmt_value_list_add(pfmt_value_list *list, pfmt_values values,
                                                pfmt_error *error);
void pfmt_value_list_release(pfmt_value_list *list);

/* It leaves out those that the file is too short for. */
PFMT_MUST_CHECK pfmt_status pfmt_values_of_checkpoint(pfmt_value_list *list,
                                                      const pfmt_checkpoint *checkpoint,
                                                      pfmt_error *error);

/* Reads some elements, which start at a multiple of PFMT_INDEX_PACK and fill whole bytes. */
PFMT_MUST_CHECK pfmt_status pfmt_values_read(const pfmt_values *values, pfmt_extent elements,
                                             void *bytes, pfmt_error *error);

/* A .pdm whose payload was verified, and repaired into a scratch file if need be. It must not move.
 */
typedef struct {
    pfmt_output scratch;
    pfmt_input payload;
    pfmt_tree tree;       /* its whole files */
    pfmt_value_list list; /* the tensors that were hardened */
} pfmt_payload_view;

/* Start it zeroed, and release it even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_view_open(pfmt_payload_view *view, pfmt_reader *reader,
                                                   pfmt_error *error);

/* Fills in `list`. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_view_add_tensors(pfmt_payload_view *view,
                                                          const pfmt_reader *reader,
                                                          pfmt_error *error);

/* Adds the files of its ONNX models to `tree`, with zeros where the hardened tensors go. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_view_add_graphs(pfmt_payload_view *view,
                                                         const pfmt_reader *reader,
                                                         pfmt_error *error);
void pfmt_payload_view_release(pfmt_payload_view *view);

#endif
