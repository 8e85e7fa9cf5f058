/* A small ONNX model with random weights, which a test can change before it saves it. */
#ifndef PFMT_TESTS_ONNX_H
#define PFMT_TESTS_ONNX_H

#include "support/models.h"

#include <onnx.pb-c.h>

/*
 * x [1, 4, 2, 2] -> Conv "a" -> Relu -> Conv "b" in two groups -> Flatten -> MatMul "c" -> Relu ->
 * MatMul "d" -> y. It lasts until the test ends.
 */
Onnx__ModelProto *onnx_new(void);

/* Moves the weights into the file `path`, with gaps between them, and calls that `location`. */
void onnx_externalize(Onnx__ModelProto *self, const char *path, const char *location);

void onnx_save(const Onnx__ModelProto *self, const char *path);

#endif
