/* NumPy's formats: a .npy is one array after a header in Python's syntax, and a .npz a zip of them.
 */
#ifndef PFMT_MODEL_FORMATS_NUMPY_H
#define PFMT_MODEL_FORMATS_NUMPY_H

#include "model/formats/archive.h"
#include "model/formats/checkpoint.h"

/* `head` is the start of a file. */
bool pfmt_is_npy(pfmt_bytes head);
bool pfmt_is_npz(const pfmt_archive *zip);

/* These read checkpoint->input. The array of a .npy is called "tensor". */
PFMT_MUST_CHECK pfmt_status pfmt_npy_read(pfmt_checkpoint *checkpoint, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_npz_read(pfmt_checkpoint *checkpoint, pfmt_job *job,
                                          pfmt_error *error);

/* Where the elements of a .npy start, and whether they are objects, which NumPy stores as a pickle.
 */
PFMT_MUST_CHECK pfmt_status pfmt_npy_find_data(uint64_t *offset, bool *holds_objects,
                                               const pfmt_input *input, pfmt_error *error);

/* Writes float32, whole or not at all. */
PFMT_MUST_CHECK pfmt_status pfmt_npy_write(const char *path, const float *values,
                                           const size_t *shape, unsigned rank, pfmt_error *error);

#endif
