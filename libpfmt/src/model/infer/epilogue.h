/*
 * An epilogue fuses the nodes that follow a matrix product or a convolution into it: a batch norm,
 * a bias, a residual and a clamp. They are applied while the sums are still in registers.
 */
#ifndef PFMT_MODEL_INFER_EPILOGUE_H
#define PFMT_MODEL_INFER_EPILOGUE_H

#include "model/infer/lowerings.h"

typedef struct pfmt_epilogue {
    float *row_scales; /* A convolution has a scale and a bias for each channel. */
    float *row_biases;
    float *column_biases; /* A matrix product has a bias for each column. */
    size_t length;        /* The number of channels or columns. */
    size_t pixels;        /* The number of pixels in each output channel of a convolution. */
    float low;
    float high;
} pfmt_epilogue;

/*
 * Creates an epilogue that changes nothing. `pixels` is 0 for a matrix product. Returns NULL if out
 * of memory.
 */
pfmt_epilogue *pfmt_epilogue_new(const pfmt_call *call, size_t length, size_t pixels);

/*
 * Returns the epilogue as the kernel takes it, for the part of an action's result that starts at
 * element `offset`. `place` is that part's first channel (convolution) or column (matrix product).
 */
pfmt_kernel_epilogue pfmt_epilogue_for_kernel(const pfmt_action *action, size_t offset,
                                              size_t place);

/*
 * Each function fuses the node into the previous action, if that action is a product and the node
 * is its only consumer. Returns true if the node was fused.
 */
bool pfmt_epilogue_fuse_norm(const pfmt_call *call, const float *scales, const float *biases);
bool pfmt_epilogue_fuse_sum(const pfmt_call *call);
bool pfmt_epilogue_fuse_clamp(const pfmt_call *call, float low, float high);

#endif
