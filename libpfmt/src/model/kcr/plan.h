/*
 * A plan says which channels of each tensor can be reordered and rescaled without changing what a
 * graph computes. The plan holds nothing secret, and is kept as the JSON that the manifest stores
 * (spec, "KCR").
 */
#ifndef PFMT_MODEL_KCR_PLAN_H
#define PFMT_MODEL_KCR_PLAN_H

#include "model/graph/graph.h"

/* The limit on the channels of all groups together, and also on the channels of one axis. */
#define PFMT_MAX_CHANNELS (1U << 24)

/* The limit on how deeply spans nest. */
#define PFMT_MAX_NESTING 32

/*
 * Makes the plan: an array with an object for each tensor, which is empty if KCR leaves the tensor
 * alone. The plan is NULL if KCR moves nothing. Appends the graph's groups to the array `groups`.
 * scalable[i] says whether tensor i may be scaled, which requires that scaling by powers of two
 * keeps all its values exact.
 *
 * Unless `moves_hidden` is set, no tensor uses a group that one of the graph's shown values has.
 * Such a group is listed all the same. Each other group thus has the same number, and so the same
 * shuffle, in both forms of KCR, which lets a copy of one form trace a leak of the other.
 */
PFMT_MUST_CHECK pfmt_status pfmt_plan_make(json_t **out, json_t *groups, pfmt_graph *graph,
                                           const bool *scalable, bool moves_hidden,
                                           pfmt_error *error);

#endif
