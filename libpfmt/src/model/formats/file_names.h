/*
 * Classifies files by name. The content decides a file's format (see table.h), except where it is
 * too plain to tell. The name says what role the file has for a loader, and how suspicious
 * unrecognised content is.
 */
#ifndef PFMT_MODEL_FORMATS_FILE_NAMES_H
#define PFMT_MODEL_FORMATS_FILE_NAMES_H

#include "model/formats/base/name_pattern.h"

#include <pfmt/audit.h> /* declares pfmt_is_model_name and the other public name tests */

/*
 * Ranks the name of a weights file: formats that are better to harden have lower ranks. Returns 0
 * if the name does not suggest weights in a format that pfmt reads.
 */
unsigned pfmt_name_weights_rank(const char *path);

/* Whether a path is named like a file that refers to others: an index, ONNX, or a split GGUF. */
bool pfmt_may_need_other_files(const char *path);

/* Whether the name is a model's, or one that weights often have, such as "*.bin". */
bool pfmt_is_named_like_weights(const char *path);

/* Whether a framework gives this name to a file beside its model, such as "fingerprint.pb". */
bool pfmt_name_rules_out_model(const char *path);

bool pfmt_name_suggests_pickle(const char *path);
bool pfmt_is_index_name(const char *path);

/* Whether the name suggests a model that keeps raw data in companion files, as ONNX does. */
bool pfmt_name_suggests_data_files(const char *path);

/* Whether the file is what an interrupted download leaves in a cache. No loader reads it. */
bool pfmt_is_cache_debris(const char *path);

/* Whether the file is in the folder where Hugging Face's client records its downloads. */
bool pfmt_is_download_record(const char *path);

#endif
