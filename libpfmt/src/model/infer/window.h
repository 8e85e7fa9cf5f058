/* How a convolution or a pool slides over an image. One of a single axis is an image of one row. */
#ifndef PFMT_MODEL_INFER_WINDOW_H
#define PFMT_MODEL_INFER_WINDOW_H

#include "model/infer/lowerings.h"

typedef struct {
    int64_t inputs; /* the lengths of the image and of the result */
    int64_t outputs;
    int64_t kernel;
    int64_t stride;
    int64_t dilation;
    int64_t before; /* the padding */
    int64_t after;
} pfmt_window;

/* Fills in the vertical and the horizontal one. `kernel` has a length for each spatial axis. */
bool pfmt_window_read(pfmt_window windows[2], const pfmt_call *call, const size_t *kernel);

#endif
