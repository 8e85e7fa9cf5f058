/* Matches file names against shell patterns. */
#ifndef PFMT_MODEL_FORMATS_BASE_NAME_PATTERN_H
#define PFMT_MODEL_FORMATS_BASE_NAME_PATTERN_H

#include "core/base/bytes.h"

/* Whether the path's base name matches any pattern, ignoring case. `patterns` ends with NULL. */
bool pfmt_name_matches(const char *path, const char *const *patterns);
#define PFMT_NAME_IS(path, ...) pfmt_name_matches(path, (const char *const[]){__VA_ARGS__, NULL})

/* Returns the length of a path without its compression suffix, such as ".gz". */
size_t pfmt_name_length_uncompressed(const char *path);

/* The last part of a path, with any slashes after it. */
const char *pfmt_base_name(const char *path);

#endif
