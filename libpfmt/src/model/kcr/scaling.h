/*
 * Decides which values of a graph can be rescaled. Each group of channels has secret exponents, and
 * a scaled value carries the exponents of all its axes. Values that must be scaled together or not
 * at all form a set. The weights of the layers that produce a set apply its scales, and the weights
 * of the layers that consume it undo them.
 */
#ifndef PFMT_MODEL_KCR_SCALING_H
#define PFMT_MODEL_KCR_SCALING_H

#include "model/graph/graph.h"

/* For each axis of a tensor, the power (-1, 0 or 1) to which its channels' scales are raised. */
typedef struct {
    int8_t axes[PFMT_MAX_RANK];
} pfmt_powers;

/*
 * Fills `powers` for each tensor. levels[axis] is the most groups that move any one element along
 * the axis. scalable[tensor] says whether scaling by powers of two keeps the tensor's values exact.
 */
PFMT_MUST_CHECK pfmt_status pfmt_scaling_choose(pfmt_powers *powers, const pfmt_graph *graph,
                                                const uint8_t *levels, const bool *scalable,
                                                pfmt_error *error);

#endif
