/* Finds a zip from the end of a file, as Python's zipfile does, whatever comes before it. */
#ifndef PFMT_MODEL_FORMATS_ARCHIVE_ZIP_END_H
#define PFMT_MODEL_FORMATS_ARCHIVE_ZIP_END_H

#include "core/base/input.h"

typedef struct {
    /* From the byte that the zip counts its offsets from, to its end. Empty if there is no zip. */
    pfmt_extent extent;
    /* Counted from the start of the file, as PyTorch counts, its offsets lead to another zip. */
    bool is_ambiguous;
} pfmt_zip_place;

PFMT_MUST_CHECK pfmt_status pfmt_zip_find(pfmt_zip_place *zip, const pfmt_input *input,
                                          pfmt_error *error);

/* Finds the size of the zip, without a comment, that ends at `end`; or 0 if none does. */
PFMT_MUST_CHECK pfmt_status pfmt_zip_measure(uint64_t *size, const pfmt_input *input, uint64_t end,
                                             pfmt_error *error);

#endif
