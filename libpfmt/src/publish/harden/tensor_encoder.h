/* The second pass over a checkpoint: any part of a tensor, as the payload stores it. */
#ifndef PFMT_PUBLISH_HARDEN_TENSOR_ENCODER_H
#define PFMT_PUBLISH_HARDEN_TENSOR_ENCODER_H

#include "model/kcr/kcr.h"
#include "publish/harden/survey.h"

typedef struct {
    const pfmt_checkpoint *checkpoint;
    size_t index;
    pfmt_map map;             /* without exponents, if the tensor is quantized */
    pfmt_quantizer quantizer; /* with its grids and exponents in the stored order */
} pfmt_recipe;

/* The grids are fitted in the original basis, so that KCR costs no accuracy. */
PFMT_MUST_CHECK pfmt_status pfmt_recipe_make(pfmt_recipe *recipe, const pfmt_checkpoint *checkpoint,
                                             size_t index, const pfmt_map *map, pfmt_survey *survey,
                                             pfmt_cpu_level cpu, pfmt_error *error);

/* Any thread may call it. */
PFMT_MUST_CHECK pfmt_status pfmt_recipe_store(const pfmt_recipe *recipe, pfmt_extent part,
                                              uint8_t *bytes, pfmt_error *error);

#endif
