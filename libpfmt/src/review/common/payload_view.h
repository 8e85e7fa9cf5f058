/* The verified content of a .pdm as plain byte sources, for the audit and the diff to read. */
#ifndef PFMT_REVIEW_COMMON_PAYLOAD_VIEW_H
#define PFMT_REVIEW_COMMON_PAYLOAD_VIEW_H

#include "core/base/name_set.h"
#include "core/container/payload.h"
#include "model/formats/base/values.h"
#include "model/source/tree.h"

/*
 * The payload is verified first, whoever signed it, and again as it is read. An open view
 * points into itself, so it must not be moved.
 */
typedef struct {
    pfmt_access access;
    pfmt_input payload;
    pfmt_tree tree;       /* the files that are stored complete */
    pfmt_value_list list; /* the tensors that were hardened */
} pfmt_payload_view;

/* Pass a zeroed view, and release the view even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_view_open(pfmt_payload_view *view, pfmt_reader *reader,
                                                   pfmt_error *error);

/* Fills in `list`. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_view_add_tensors(pfmt_payload_view *view,
                                                          const pfmt_reader *reader,
                                                          pfmt_error *error);

/* KCR's scale factors are not part of the trained weights, so values are judged without them. */
void pfmt_payload_view_drop_scales(pfmt_payload_view *view);

/* Adds the ONNX models' files to `tree`, with zeros in place of the hardened tensors. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_view_add_graphs(pfmt_payload_view *view,
                                                         const pfmt_reader *reader,
                                                         pfmt_error *error);

/* Whether a tensor of such a file lies where a hardened one was cut out. */
bool pfmt_payload_is_cut_out(pfmt_place place, uint64_t size);

/* Adds the names of the files that a hardened model's weights unpack into. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_list_parts(pfmt_name_set *names, const pfmt_reader *reader,
                                                    pfmt_error *error);

void pfmt_payload_view_release(pfmt_payload_view *view);

#endif
