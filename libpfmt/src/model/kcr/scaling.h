/*
 * Which values of a graph can be rescaled. Each group of channels has secret exponents, and a
 * scaled value carries those of all its axes. Values that must be scaled together, or not at all,
 * form a set, and the weights of the layers around a set apply its scales and undo them.
 */
#ifndef PFMT_MODEL_KCR_SCALING_H
#define PFMT_MODEL_KCR_SCALING_H

#include "model/graph/graph.h"

/* The power, -1, 0 or 1, to which each axis of a tensor takes its channels' scales. */
typedef struct {
    int8_t axes[PFMT_MAX_RANK];
} pfmt_powers;

/*
 * Fills `powers` for each tensor. `levels` tells for each axis how many groups move an element
 * along it, at most, and `scalable` for each tensor whether powers of two leave its values exact.
 */
PFMT_MUST_CHECK pfmt_status pfmt_scaling_choose(pfmt_powers *powers, const pfmt_graph *graph,
                                                const uint8_t *levels, const bool *scalable,
                                                pfmt_error *error);

#endif
