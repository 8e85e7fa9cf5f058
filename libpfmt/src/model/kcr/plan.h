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

/* A zeroed plan is empty. */
typedef struct {
    json_t *tensors; /* one object per tensor; the object is empty if KCR leaves the tensor alone */
} pfmt_plan;

/*
 * Makes the plan, and appends the graph's groups to the array `groups`. scalable[i] says whether
 * tensor i may be scaled, which requires that scaling by powers of two keeps all its values exact.
 *
 * Unless `moves_hidden` is set, no tensor uses a group that one of the graph's shown values has.
 * Such a group is listed all the same. Each other group thus has the same number, and so the same
 * shuffle, in both forms of KCR, which lets a copy of one form trace a leak of the other.
 */
PFMT_MUST_CHECK pfmt_status pfmt_plan_make(pfmt_plan *plan, json_t *groups, pfmt_graph *graph,
                                           const bool *scalable, bool moves_hidden,
                                           pfmt_error *error);
bool pfmt_plan_moves_any(const pfmt_plan *plan);
void pfmt_plan_release(pfmt_plan *plan);

#endif
