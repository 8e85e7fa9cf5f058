/*
 * NumPy's formats. A .npy is one array after a header in Python's syntax. A .npz is a zip of .npy
 * files.
 */
#ifndef PFMT_MODEL_FORMATS_ARRAYS_NUMPY_H
#define PFMT_MODEL_FORMATS_ARRAYS_NUMPY_H

#include "model/formats/base/checkpoint.h"

/*
 * Whether an object's array with this name holds learned weights. Its other arrays, such as scores
 * and the statistics of raw features, can honestly hold NaN or values of any size.
 */
bool pfmt_is_weight_name(const char *name);

/* Whether the input is a whole .npy of plain numbers, of which numpy.load unpickles nothing. */
bool pfmt_npy_is_plain(const pfmt_input *input);

/* Adds the array of the .npy file that lies at `place`. */
PFMT_MUST_CHECK pfmt_status pfmt_npy_add(pfmt_checkpoint *checkpoint, const char *name,
                                         pfmt_place place, uint64_t size, pfmt_error *error);

/* The kind of the files that are written here. */
pfmt_output_kind pfmt_npy_kind(bool force);

/* Writes a float32 array as a .npy file, atomically. */
PFMT_MUST_CHECK pfmt_status pfmt_npy_write_as(const char *path, const float *values,
                                              const size_t *shape, unsigned rank,
                                              pfmt_output_kind kind, pfmt_error *error);

#endif
