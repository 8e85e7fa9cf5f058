#include "remote/table.h"

#include "core/base/memory.h"
#include "remote/oci/name.h"

#include <stdio.h>

#define ADDRESS(name) &pfmt_transport_##name,
static const pfmt_transport *const transports[] = {PFMT_TRANSPORT_TABLE(ADDRESS) NULL};

/* Returns NULL if the reference has no known scheme. `scheme_size` is then 0. */
static const pfmt_transport *find_transport(size_t *scheme_size, const char *reference)
{
    for (size_t row = 0; transports[row]; row++) {
        const pfmt_transport *transport = transports[row];
        for (size_t at = 0; at < PFMT_COUNT_OF(transport->schemes) && transport->schemes[at];
             at++) {
            *scheme_size = strlen(transport->schemes[at]);
            if (strncmp(reference, transport->schemes[at], *scheme_size) == 0)
                return transport;
        }
    }
    *scheme_size = 0;
    return NULL;
}

bool pfmt_is_reference(const char *text)
{
    size_t scheme_size;
    return find_transport(&scheme_size, text) || strstr(text, "://") || pfmt_oci_is_full_name(text);
}

static pfmt_status set_up(pfmt_remote *remote, const char *reference,
                          const pfmt_remote_options *options, const pfmt_runtime *runtime)
{
    pfmt_remote_options given;
    size_t scheme_size;
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, options, &remote->error));
    PFMT_TRY(pfmt_options_copy(&remote->runtime, sizeof remote->runtime, runtime, &remote->error));
    remote->runtime.struct_size = sizeof remote->runtime;
    const pfmt_transport *transport = find_transport(&scheme_size, reference);
    remote->transport = transport ? transport : &pfmt_transport_registry;
    remote->state = calloc(1, remote->transport->state_size);
    remote->reference = strdup(reference);
    remote->options = given;
    remote->options.ca_file = given.ca_file ? strdup(given.ca_file) : NULL;
    if (!remote->state || !remote->reference || (given.ca_file && !remote->options.ca_file))
        return pfmt_fail_memory(&remote->error);
    snprintf(remote->shown, sizeof remote->shown, "%s", reference);
    return remote->transport->connect(remote, remote->reference + scheme_size);
}

pfmt_status pfmt_remote_new(pfmt_remote **out, const char *reference,
                            const pfmt_remote_options *options, const pfmt_runtime *runtime,
                            pfmt_error *error)
{
    pfmt_remote *remote = calloc(1, sizeof *remote);
    *out = NULL;
    if (!remote)
        return pfmt_fail_memory(error);
    const pfmt_status status =
        pfmt_remote_pass_on(remote, set_up(remote, reference, options, runtime), error);
    if (status == PFMT_OK)
        *out = remote;
    else
        pfmt_remote_free(remote);
    return status;
}

void pfmt_remote_free(pfmt_remote *remote)
{
    if (!remote)
        return;
    if (remote->state && remote->transport->release)
        remote->transport->release(remote);
    free(remote->state);
    free((char *)remote->options.ca_file);
    free((char *)remote->reference);
    free(remote);
}

pfmt_status pfmt_remote_list(pfmt_remote *remote)
{
    return remote->transport->list ? remote->transport->list(remote) : PFMT_OK;
}

pfmt_status pfmt_remote_pass_on(const pfmt_remote *remote, pfmt_status status, pfmt_error *error)
{
    return pfmt_error_locate(error, pfmt_error_pass_on(error, status, &remote->error),
                             remote->shown);
}
