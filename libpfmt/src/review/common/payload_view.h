/* The verified content of a .pdm as plain byte sources, for the audit and the diff to read. */
#ifndef PFMT_REVIEW_COMMON_PAYLOAD_VIEW_H
#define PFMT_REVIEW_COMMON_PAYLOAD_VIEW_H

#include "core/container/reader.h"
#include "model/formats/values.h"
#include "model/source/tree.h"

/* The payload is verified first, and repaired into a scratch file if need be. A view must not move.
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
