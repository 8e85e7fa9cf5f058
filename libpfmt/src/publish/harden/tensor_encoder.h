/*
 * The second pass over a checkpoint: encodes any byte range of a tensor as the payload stores it.
 */
#ifndef PFMT_PUBLISH_HARDEN_TENSOR_ENCODER_H
#define PFMT_PUBLISH_HARDEN_TENSOR_ENCODER_H

#include "model/kcr/kcr.h"
#include "publish/harden/survey.h"

typedef struct {
    const pfmt_checkpoint *checkpoint;
    size_t index;
    pfmt_map map;             /* without exponents, if the tensor is quantized */
    pfmt_quantizer quantizer; /* with its grids and exponents in the stored order */
} pfmt_tensor_encoder;

/* The grids are fitted to the values before KCR is applied, so that KCR costs no accuracy. */
PFMT_MUST_CHECK pfmt_status pfmt_tensor_encoder_init(pfmt_tensor_encoder *encoder,
                                                     const pfmt_checkpoint *checkpoint,
                                                     size_t index, const pfmt_map *map,
                                                     pfmt_survey *survey, pfmt_cpu_level cpu,
                                                     pfmt_error *error);

/* Writes the byte range `part` of the stored tensor to `bytes`. This function is thread-safe. */
PFMT_MUST_CHECK pfmt_status pfmt_tensor_encoder_encode(const pfmt_tensor_encoder *encoder,
                                                       pfmt_extent part, uint8_t *bytes,
                                                       pfmt_error *error);

#endif
