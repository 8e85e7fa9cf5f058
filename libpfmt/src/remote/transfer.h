/* What a push or a pull leaves behind for its caller. */
#ifndef PFMT_REMOTE_TRANSFER_H
#define PFMT_REMOTE_TRANSFER_H

#include "remote/table.h"

struct pfmt_transfer {
    pfmt_transfer_info info;
    pfmt_remote *remote;
    pfmt_reader *reader;
    bool needs_attestations; /* a pull fails without them, whatever the policy needs */
    bool is_transient; /* a pull's file is about to be removed, so no later pull can resume it */
};

/* Does the work of one transfer. A failure is in `transfer->remote->error`. */
typedef pfmt_status pfmt_transfer_function(pfmt_transfer *transfer, const char *path,
                                           const pfmt_policy *policy);

/* The work of a pull. Its remote may be listed already. */
PFMT_MUST_CHECK pfmt_transfer_function pfmt_transfer_pull;

/*
 * The steps of a push: failing for a place that is read-only; verifying an open file, and
 * publishing it; and the last of those alone, for a copy that the server makes.
 */
PFMT_MUST_CHECK pfmt_status pfmt_transfer_check_writable(pfmt_transfer *transfer);
PFMT_MUST_CHECK pfmt_status pfmt_transfer_push(pfmt_transfer *transfer, pfmt_reader *reader);
PFMT_MUST_CHECK pfmt_status pfmt_transfer_put(pfmt_transfer *transfer, pfmt_reader *reader);

/* Verifies a model for a push, which refuses any damage. */
PFMT_MUST_CHECK pfmt_status pfmt_transfer_verify(pfmt_reader *reader, pfmt_error *error);

/* Writes the reader's attestations beside `path`. Unless they are needed, a failure is a notice. */
PFMT_MUST_CHECK pfmt_status pfmt_transfer_carry_attestations(const pfmt_transfer *transfer,
                                                             pfmt_reader *reader, const char *path,
                                                             const pfmt_policy *policy,
                                                             pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_transfer_run(pfmt_transfer **out, pfmt_transfer_function *work,
                                              const char *path, const char *reference,
                                              const pfmt_policy *policy,
                                              const pfmt_remote_options *options,
                                              const pfmt_runtime *runtime, pfmt_error *error);

#endif
