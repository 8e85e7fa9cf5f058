/* Saving the results of a run as a .npy. */
#include "model/formats/arrays/numpy.h"
#include "model/infer/samples.h"

pfmt_status pfmt_save_npy(const char *path, const float *values, size_t rows, size_t columns,
                          bool force, pfmt_error *error)
{
    return pfmt_npy_write_as(path, values, (size_t[]){rows, columns}, 2, pfmt_npy_kind(force),
                             error);
}

pfmt_status pfmt_check_npy_destination(const char *path, const pfmt_samples *samples, bool force,
                                       pfmt_error *error)
{
    PFMT_TRY(pfmt_samples_check_not_input(samples, path, error));
    return pfmt_output_check(path, pfmt_npy_kind(force), error);
}
