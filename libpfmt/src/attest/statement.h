/* What a bundle signs, as one list of digests, whatever its form. */
#ifndef PFMT_ATTEST_STATEMENT_H
#define PFMT_ATTEST_STATEMENT_H

#include "attest/bundle.h"

#include <pfmt/bundle.h>

#define PFMT_WHOLE_FILE ((pfmt_extent){0, UINT64_MAX})

typedef struct {
    const char *path;   /* relative to the signed folder; "." if the bundle signs one file without
                           naming it */
    pfmt_extent extent; /* a shard of the file, or PFMT_WHOLE_FILE */
    const EVP_MD *algorithm;
    pfmt_bytes digest;
} pfmt_signed_digest;

/* A zeroed statement is empty. */
typedef struct {
    json_t *json;
    pfmt_arena arena;
    pfmt_signed_digest *digests; /* the shards of a file follow each other, and leave no gap */
    size_t count;
    const json_t *ignored; /* an array of paths that the signer left out, or NULL */
    bool is_of_model;      /* it describes a whole model, and not just some artifacts */
    bool has_shards;       /* an empty file has no shard, and so is not listed */
} pfmt_statement;

/* Refuses a statement that lists no files. Release the statement even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_statement_read(pfmt_statement *statement,
                                                const pfmt_bundle *bundle, pfmt_error *error);
void pfmt_statement_release(pfmt_statement *statement);

/* Whether a signature may omit `path`, which is relative to the signed folder. `statement` may be
 * NULL. */
bool pfmt_statement_ignores(const pfmt_statement *statement, const pfmt_bundle_options *options,
                            const char *path);

#endif
