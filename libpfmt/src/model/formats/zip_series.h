/*
 * Zips that lie end to end in one file. PyTorch's distributed checkpoints have one for each tensor.
 * A zip reader shows only one of them, or takes the file for damaged.
 */
#ifndef PFMT_MODEL_FORMATS_ZIP_SERIES_H
#define PFMT_MODEL_FORMATS_ZIP_SERIES_H

#include "core/base/input.h"

typedef struct {
    pfmt_extent *zips; /* from the last to the first */
    size_t count;      /* 0 unless they fill the file */
} pfmt_zip_series;

/* The caller frees `zips`, even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_zip_series_find(pfmt_zip_series *series, const pfmt_input *input,
                                                 pfmt_error *error);

#endif
