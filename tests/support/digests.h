/* The digests that the index of the conformance vectors gives (spec/vectors.md). */
#ifndef PFMT_TESTS_DIGESTS_H
#define PFMT_TESTS_DIGESTS_H

#include "support/files.h"

/* Of all the files, and then all the tensors, that a file loads as. */
json_t *content_digest(const char *path);

/* Of a hardened file's tensors with KCR undone. */
json_t *canonical_digest(const char *path);

json_t *file_digest(const char *path);

#endif
