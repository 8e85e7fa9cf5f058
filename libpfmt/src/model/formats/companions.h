/* The other files that a model's file cannot be loaded without. */
#ifndef PFMT_MODEL_FORMATS_COMPANIONS_H
#define PFMT_MODEL_FORMATS_COMPANIONS_H

#include "core/base/input.h"
#include "core/base/name_set.h"

/*
 * Adds an index's shards, an ONNX model's external data, or the splits that follow a GGUF's first.
 * `name` is the file's contained path, and the added names start from the same folder. If the file
 * is malformed, or refers to a path outside that folder, this fails after adding what it could.
 */
PFMT_MUST_CHECK pfmt_status pfmt_companions_list(pfmt_name_set *names, const pfmt_input *input,
                                                 const char *name, pfmt_error *error);

#endif
