/*
 * What a file's name claims. Only its content says what a file is (see table.h). Its name says
 * which part it plays for a loader, and how much to suspect of content that is not recognised.
 */
#ifndef PFMT_MODEL_FORMATS_FILE_NAMES_H
#define PFMT_MODEL_FORMATS_FILE_NAMES_H

#include "model/formats/name_pattern.h"

#include <pfmt/audit.h> /* for pfmt_is_model_name and its like */

/*
 * Returns 0 unless the name is that of weights in a format that pfmt reads. A format that is better
 * to harden has a lower rank.
 */
unsigned pfmt_name_weights_rank(const char *path);

bool pfmt_name_suggests_pickle(const char *path);
bool pfmt_is_index_name(const char *path);

/* Whether the name is that of a model whose companion files are raw data, as in ONNX. */
bool pfmt_name_suggests_data_files(const char *path);

/* Whether the file lies in the folder where Hugging Face's client keeps track of its downloads. */
bool pfmt_is_download_record(const char *path);

#endif
