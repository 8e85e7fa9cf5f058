/* What the formats of TensorFlow and TFLite share. */
#ifndef PFMT_MODEL_FORMATS_TENSORFLOW_TENSORFLOW_H
#define PFMT_MODEL_FORMATS_TENSORFLOW_TENSORFLOW_H

#include "model/formats/auditor.h"
#include "model/formats/syntax/wire.h"

/*
 * Reports an operator of TensorFlow if it is a custom one, or can run Python or reach files or the
 * network.
 */
void pfmt_tensorflow_check_operator(const pfmt_auditor *auditor, const char *name, uint64_t offset);

/* Reads fields 1 and 2 of a message: a type and a shape. Returns false for a type that is not
 * plain. */
bool pfmt_tensorflow_describe(pfmt_tensor *tensor, pfmt_wire *wire, pfmt_extent message);

#endif
