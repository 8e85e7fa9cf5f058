/* Verifies a bundle, and compares the files that it signs. */
#ifndef PFMT_ATTEST_COVERAGE_H
#define PFMT_ATTEST_COVERAGE_H

#include "attest/signer.h"
#include "attest/statement.h"
#include "core/base/job.h"
#include "core/base/name_map.h"

/* The files that a bundle may cover. Their names start with `folder`. */
typedef struct {
    const char *folder; /* empty, or ends with a slash */
    const char *target; /* the one file that the bundle must sign; or NULL for the whole folder */
    const char *bundle; /* the name that the bundle itself has among the files */
    void *context;

    /* Lists the files, which may also lie outside the folder. Returns NULL past the last. */
    const char *(*name_at)(void *context, size_t index);

    /* A missing file fails as malformed, with PFMT_FLAW_MISSING_FILE. */
    pfmt_status (*open)(pfmt_input *input, void *context, const char *name, pfmt_error *error);

    /* Is told of each file that was changed, added or removed. */
    void (*report)(void *context, const char *message);
} pfmt_signed_files;

/* A zeroed attestation is empty. */
typedef struct {
    pfmt_bundle bundle;
    pfmt_statement statement;
    pfmt_bundle_signer signer;
    pfmt_name_map covered; /* the names of the files that were compared */
    size_t mismatch_count;
} pfmt_coverage;

/*
 * Files that differ are reported and counted, and are no failure. `place` is as for
 * pfmt_bundle_find_signer. Release the attestation even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_coverage_check(pfmt_coverage *coverage, const pfmt_input *bundle,
                                                const pfmt_signed_files *files,
                                                pfmt_publishers *publishers, const char *place,
                                                pfmt_job *job, pfmt_error *error);
void pfmt_coverage_release(pfmt_coverage *coverage);

#endif
