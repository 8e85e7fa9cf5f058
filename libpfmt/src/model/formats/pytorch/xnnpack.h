/* The graphs of XNNPACK, which most ExecuTorch programs hand their work and their weights to. */
#ifndef PFMT_MODEL_FORMATS_PYTORCH_XNNPACK_H
#define PFMT_MODEL_FORMATS_PYTORCH_XNNPACK_H

#include "model/formats/flat_audit.h"

/* Finds the data that the program keeps under `key`. Returns false if another file has it. */
typedef bool pfmt_named_data_finder(pfmt_extent *data, void *program, const char *key);

/* Adds the constants of the graph in `blob`. Their names start with `prefix`. */
void pfmt_xnnpack_check(pfmt_flat_audit *audit, pfmt_extent blob, const char *prefix,
                        pfmt_named_data_finder *find, void *program);

#endif
