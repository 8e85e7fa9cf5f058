/* Companion files: the other files that are needed to load a model file. */
#ifndef PFMT_MODEL_FORMATS_COMPANIONS_H
#define PFMT_MODEL_FORMATS_COMPANIONS_H

#include "core/base/input.h"
#include "core/base/name_set.h"

/*
 * Adds the names of an index's shards, an ONNX model's external data files, or the splits after a
 * GGUF's first. `name` is the file's path within the model's folder, and the added names are
 * relative to the same folder. If the file is malformed or refers to a path outside that folder,
 * this adds the names it can and then fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_companions_list(pfmt_name_set *names, const pfmt_input *input,
                                                 const char *name, pfmt_error *error);

#endif
