/* What follows a product is done while its sums are in registers: a norm, a bias, a shortcut, a
 * clamp. */
#ifndef PFMT_MODEL_INFER_EPILOGUE_H
#define PFMT_MODEL_INFER_EPILOGUE_H

#include "model/infer/lowerings.h"

/* The input of a product's action that is added to its result. */
#define PFMT_RESIDUAL 3

typedef struct pfmt_epilogue {
    float *row_scales; /* a convolution has these two, by channel */
    float *row_biases;
    float *column_biases; /* and a matrix product has this */
    size_t length;        /* of those */
    size_t pixels;        /* of each channel of a convolution */
    float low;
    float high;
} pfmt_epilogue;

/* One that changes nothing. `pixels` is 0 for a matrix product. NULL if memory is short. */
pfmt_epilogue *pfmt_epilogue_new(const pfmt_call *call, size_t length, size_t pixels);

/* For the part of an action's result that starts at `offset`, and so at this row or column. */
pfmt_finish pfmt_epilogue_finish(const pfmt_action *action, size_t offset, size_t place);

/* Each does the node within the last action, if that made its input for it alone, and says so. */
bool pfmt_epilogue_fuse_norm(const pfmt_call *call, const float *scales, const float *biases);
bool pfmt_epilogue_fuse_sum(const pfmt_call *call);
bool pfmt_epilogue_fuse_clamp(const pfmt_call *call, float low, float high);

#endif
