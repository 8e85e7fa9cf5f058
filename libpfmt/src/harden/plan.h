/*
 * Which channels of a graph can be reordered and rescaled without changing what it computes. The
 * plan holds nothing secret, and is spelt as the manifest stores it (spec, "KCR").
 */
#ifndef PFMT_HARDEN_PLAN_H
#define PFMT_HARDEN_PLAN_H

#include "graph/graph.h"

/* Over all the values of a graph. */
#define PFMT_MAX_CHANNELS (1U << 24)

typedef struct {
    size_t owner;  /* the tensor that it is tied to, or its own index */
    bool scalable; /* whether powers of two leave all its values exact */
} pfmt_tensor_traits;

/* A zeroed plan is empty. */
typedef struct {
    json_t *groups;  /* an array */
    json_t *tensors; /* an object for each tensor, which is empty if the tensor stays as it is */
} pfmt_plan;

PFMT_MUST_CHECK pfmt_status pfmt_plan_make(pfmt_plan *plan, const pfmt_graph *graph,
                                           const pfmt_tensor_traits *traits, pfmt_error *error);
void pfmt_plan_release(pfmt_plan *plan);

#endif
