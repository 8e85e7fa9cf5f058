/*
 * A window describes how a convolution or a pool slides along one axis of an image. A 1-D input is
 * treated as an image of one row.
 */
#ifndef PFMT_MODEL_INFER_WINDOW_H
#define PFMT_MODEL_INFER_WINDOW_H

#include "model/infer/lowerings.h"

typedef struct {
    int64_t inputs; /* `inputs` and `outputs` are the lengths of the image and the result. */
    int64_t outputs;
    int64_t kernel;
    int64_t stride;
    int64_t dilation;
    int64_t before; /* `before` and `after` are the padding. */
    int64_t after;
} pfmt_window;

/* Fills in the vertical and the horizontal window. `kernel` has a length for each spatial axis. */
bool pfmt_window_read(pfmt_window windows[2], const pfmt_call *call, const size_t *kernel);

#endif
