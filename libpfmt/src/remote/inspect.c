/* Opening a reader on a .pdm where it lies. */
#include "core/container/reader.h"
#include "remote/table.h"

#include <stdlib.h>

/* A transport's byte source together with the remote that it borrows from. */
typedef struct {
    pfmt_remote *remote;
    pfmt_input input;
} remote_source;

static pfmt_status read_at(const pfmt_input *input, pfmt_extent extent, void *bytes,
                           pfmt_error *error)
{
    return pfmt_input_read(&((const remote_source *)input->context)->input, extent, bytes, error);
}

static void release(remote_source *source)
{
    pfmt_input_close(&source->input);
    pfmt_remote_free(source->remote);
    free(source);
}

static void close_source(pfmt_input *input)
{
    release(input->context);
}

static const pfmt_input_kind source_kind = {read_at, close_source};

static pfmt_status open_source(remote_source *source)
{
    pfmt_remote *remote = source->remote;
    PFMT_TRY(pfmt_remote_list(remote));
    PFMT_TRY(remote->transport->open(&source->input, remote));
    /* From here on the reader calls the callbacks, and they must not run on two threads at once. */
    remote->runtime = (pfmt_runtime){sizeof remote->runtime};
    return PFMT_OK;
}

pfmt_status pfmt_reader_inspect_remote(pfmt_reader **out, const char *reference,
                                       const pfmt_policy *policy,
                                       const pfmt_remote_options *options,
                                       const pfmt_runtime *runtime, pfmt_error *error)
{
    remote_source *source = calloc(1, sizeof *source);
    pfmt_input input;
    *out = NULL;
    if (!source)
        return pfmt_fail_memory(error);
    pfmt_status status = pfmt_remote_new(&source->remote, reference, options, runtime, error);
    if (status == PFMT_OK)
        status = pfmt_remote_pass_on(source->remote, open_source(source), error);
    if (status != PFMT_OK) {
        release(source);
        return status;
    }
    PFMT_TRY(pfmt_input_create(&input, &source_kind, source, source->input.size,
                               source->remote->shown, error));
    return pfmt_reader_take_input(out, &input, policy, PFMT_TRUST_OPTIONAL, runtime, error);
}
