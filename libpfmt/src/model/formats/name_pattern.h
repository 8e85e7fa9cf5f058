/* Matching the names of files against shell patterns. */
#ifndef PFMT_MODEL_FORMATS_NAME_PATTERN_H
#define PFMT_MODEL_FORMATS_NAME_PATTERN_H

#include "core/base/bytes.h"

/* Whether a path's last part fits one of some patterns, in any case. The list ends with NULL. */
bool pfmt_name_fits(const char *path, const char *const *patterns);
#define PFMT_NAME_IS(path, ...) pfmt_name_fits(path, (const char *const[]){__VA_ARGS__, NULL})

/* The length of a path without the ending of a compressor, such as ".gz". */
size_t pfmt_name_length_uncompressed(const char *path);

#endif
