/* What a push or a pull leaves behind for its caller. */
#ifndef PFMT_REMOTE_TRANSFER_H
#define PFMT_REMOTE_TRANSFER_H

#include "remote/table.h"

struct pfmt_transfer {
    pfmt_transfer_info info;
    pfmt_remote *remote;
    pfmt_reader *reader;
};

/* Does the work of one transfer. A failure is in `transfer->remote->error`. */
typedef pfmt_status pfmt_transfer_function(pfmt_transfer *transfer, const char *path,
                                           const pfmt_policy *policy);

PFMT_MUST_CHECK pfmt_status pfmt_transfer_run(pfmt_transfer **out, pfmt_transfer_function *work,
                                              const char *path, const char *reference,
                                              const pfmt_policy *policy,
                                              const pfmt_remote_options *options,
                                              const pfmt_runtime *runtime, pfmt_error *error);

#endif
