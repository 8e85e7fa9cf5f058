/* Shows the scales of a tensor that is quantized in blocks as a tensor of their own. */
#ifndef PFMT_MODEL_FORMATS_BASE_BLOCK_SCALES_H
#define PFMT_MODEL_FORMATS_BASE_BLOCK_SCALES_H

#include "model/formats/base/checkpoint.h"

typedef struct {
    uint16_t block_size;
    uint16_t offset; /* of the first scale within a block */
    uint16_t count;  /* the scales of a block, which follow each other */
    pfmt_dtype dtype;
} pfmt_block_scales;

/* Replaces a tensor of bytes by its scales, under the name "NAME (scales)". */
PFMT_MUST_CHECK pfmt_status pfmt_block_scales_select(pfmt_checkpoint *checkpoint, size_t index,
                                                     pfmt_block_scales layout, pfmt_error *error);

#endif
