/* Judges the operators of a TFLite model. `codes` is the model's list of operator codes. */
#ifndef PFMT_MODEL_FORMATS_TENSORFLOW_TFLITE_OPERATORS_H
#define PFMT_MODEL_FORMATS_TENSORFLOW_TFLITE_OPERATORS_H

#include "model/formats/flat_audit.h"

void pfmt_tflite_check_codes(pfmt_flat_audit *self, pfmt_flat_vector codes);

/* Checks one use of a code, in a subgraph. */
void pfmt_tflite_check_operator(pfmt_flat_audit *self, uint64_t table, pfmt_flat_vector codes);

#endif
