#include "remote/transfer.h"

#include <stdlib.h>

pfmt_status pfmt_transfer_run(pfmt_transfer **out, pfmt_transfer_function *work, const char *path,
                              const char *reference, const pfmt_policy *policy,
                              const pfmt_remote_options *options, const pfmt_runtime *runtime,
                              pfmt_error *error)
{
    pfmt_transfer *transfer = calloc(1, sizeof *transfer);
    *out = NULL;
    if (!transfer)
        return pfmt_fail_memory(error);
    pfmt_status status = pfmt_remote_new(&transfer->remote, reference, options, runtime, error);
    const pfmt_remote *remote = transfer->remote;
    if (status == PFMT_OK)
        status = pfmt_remote_pass_on(remote, work(transfer, path, policy), error);
    if (status != PFMT_OK) {
        pfmt_transfer_free(transfer);
        return status;
    }
    transfer->info.reference = remote->shown;
    transfer->info.digest = *remote->manifest_digest.text ? remote->manifest_digest.text : NULL;
    transfer->info.layer_digest = remote->whole.digest.text;
    transfer->info.layer_count = remote->layer_count;
    transfer->info.moved_size += remote->sent_size;
    transfer->info.reader = transfer->reader;
    *out = transfer;
    return PFMT_OK;
}

const pfmt_transfer_info *pfmt_transfer_describe(const pfmt_transfer *transfer)
{
    return &transfer->info;
}

void pfmt_transfer_free(pfmt_transfer *transfer)
{
    if (!transfer)
        return;
    pfmt_reader_free(transfer->reader);
    pfmt_remote_free(transfer->remote);
    free(transfer);
}
