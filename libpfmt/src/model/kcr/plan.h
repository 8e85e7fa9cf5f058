/*
 * Which channels of each tensor can be reordered and rescaled without changing what a graph
 * computes. The plan holds nothing secret, and is spelt as the manifest stores it (spec, "KCR").
 */
#ifndef PFMT_MODEL_KCR_PLAN_H
#define PFMT_MODEL_KCR_PLAN_H

#include "model/graph/graph.h"

/* In all groups, and on one axis. */
#define PFMT_MAX_CHANNELS (1U << 24)

/* Of spans within spans. */
#define PFMT_MAX_NESTING 32

/* A zeroed plan is empty. */
typedef struct {
    json_t *tensors; /* an object for each tensor, which is empty if the tensor stays as it is */
} pfmt_plan;

/*
 * Appends the graph's groups to the array `groups`. `scalable` tells for each tensor whether it may
 * be scaled, which takes that powers of two leave all its values exact.
 */
PFMT_MUST_CHECK pfmt_status pfmt_plan_make(pfmt_plan *plan, json_t *groups, pfmt_graph *graph,
                                           const bool *scalable, pfmt_error *error);
void pfmt_plan_release(pfmt_plan *plan);

#endif
