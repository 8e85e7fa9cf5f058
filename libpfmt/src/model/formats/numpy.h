/*
 * NumPy's formats. A .npy is one array after a header in Python's syntax. A .npz is a zip of .npy
 * files.
 */
#ifndef PFMT_MODEL_FORMATS_NUMPY_H
#define PFMT_MODEL_FORMATS_NUMPY_H

#include "core/base/error.h"

/* Writes a float32 array as a .npy file, atomically. */
PFMT_MUST_CHECK pfmt_status pfmt_npy_write(const char *path, const float *values,
                                           const size_t *shape, unsigned rank, pfmt_error *error);

#endif
