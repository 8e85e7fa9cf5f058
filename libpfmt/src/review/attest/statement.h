/* The statement in an OpenSSF Model Signing signature: the files it covers, and their digests. */
#ifndef PFMT_REVIEW_ATTEST_STATEMENT_H
#define PFMT_REVIEW_ATTEST_STATEMENT_H

#include "core/base/json.h"
#include "core/base/sha256.h"

/* A statement borrows from the JSON that it was parsed from. */
typedef struct {
    const json_t *resources;
    size_t file_count;
    const json_t *ignored; /* an array of paths, or NULL */
} pfmt_signed_statement;

/* Refuses a statement that lists no files, or that does not hash whole files with SHA-256. */
PFMT_MUST_CHECK pfmt_status pfmt_statement_parse(pfmt_signed_statement *statement,
                                                 const json_t *json, pfmt_error *error);

/* The path and digest of one listed file. A model that is a single file is listed as ".". */
PFMT_MUST_CHECK pfmt_status pfmt_statement_file(const char **path, pfmt_digest *digest,
                                                const pfmt_signed_statement *statement,
                                                size_t index, pfmt_error *error);

/* Whether the signature may omit `path`, which is relative to the model's folder. */
bool pfmt_statement_ignores(const pfmt_signed_statement *statement, const char *path);

#endif
