/* keras_metadata.pb, in which Keras 2 keeps the config of each layer of a SavedModel, as JSON. */
#ifndef PFMT_MODEL_FORMATS_TENSORFLOW_KERAS_METADATA_H
#define PFMT_MODEL_FORMATS_TENSORFLOW_KERAS_METADATA_H

#include "model/formats/auditor.h"
#include "model/formats/syntax/wire.h"

/* Whether a field of a file's message describes a layer or a model. */
bool pfmt_keras_metadata_has_node(pfmt_wire *wire, pfmt_field field);

/* Judges the configs in the file that `wire` reads. A failure is kept in the wire. */
void pfmt_keras_metadata_check(pfmt_wire *wire, const pfmt_auditor *auditor);

#endif
