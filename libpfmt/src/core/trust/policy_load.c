/* Reading a policy from a file or from memory. */
#include "core/trust/policy.h"

#include "core/base/input.h"

#include <stdio.h>
#include <stdlib.h>

#define POLICY_HINT "a policy looks like the output of `pfmt key export`"

pfmt_status pfmt_policy_allocate(pfmt_policy **out, pfmt_error *error)
{
    *out = calloc(1, sizeof **out);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_policy_free_on_error(pfmt_policy **out, pfmt_status status)
{
    if (status != PFMT_OK) {
        pfmt_policy_free(*out);
        *out = NULL;
    }
    return status;
}

static pfmt_status add_text(pfmt_policy *policy, pfmt_bytes text, pfmt_error *error)
{
    json_t *document;
    if (text.size > PFMT_MAX_POLICY_SIZE)
        return pfmt_fail_too_large(error, PFMT_MAX_POLICY_SIZE);
    pfmt_status status = pfmt_json_parse_edited(&document, text, error);
    if (status == PFMT_OK)
        status = pfmt_policy_parse(policy, document, error);
    if (status == PFMT_ERR_MALFORMED && error && !error->hint[0])
        snprintf(error->hint, sizeof error->hint, POLICY_HINT);
    json_decref(document);
    return status;
}

pfmt_status pfmt_policy_add_file(pfmt_policy *policy, const char *path, pfmt_error *error)
{
    uint8_t *text;
    size_t size;
    PFMT_TRY(pfmt_read_small_file(&text, &size, path, PFMT_MAX_POLICY_SIZE, error));
    const pfmt_status status = add_text(policy, (pfmt_bytes){text, size}, error);
    free(text);
    return pfmt_error_locate(error, status, path);
}

pfmt_status pfmt_policy_load(pfmt_policy **out, const char *path, pfmt_error *error)
{
    PFMT_TRY(pfmt_policy_allocate(out, error));
    return pfmt_policy_free_on_error(out, pfmt_policy_add_file(*out, path, error));
}

pfmt_status pfmt_policy_from_text(pfmt_policy **out, const void *text, size_t size,
                                  pfmt_error *error)
{
    PFMT_TRY(pfmt_policy_allocate(out, error));
    return pfmt_policy_free_on_error(out, add_text(*out, (pfmt_bytes){text, size}, error));
}
