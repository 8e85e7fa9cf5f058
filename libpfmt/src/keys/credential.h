/* Gets a passphrase or a PIN from a file, from the caller, or by prompting the user. */
#ifndef PFMT_KEYS_CREDENTIAL_H
#define PFMT_KEYS_CREDENTIAL_H

#include "core/base/error.h"

#include <pfmt/key.h>

#define PFMT_MAX_CREDENTIAL_SIZE 1024

static inline bool pfmt_credential_is_given(pfmt_credential given)
{
    return given.file || given.text;
}

/*
 * Returns the credential in guarded memory; release it with sodium_free(). The string is empty if
 * `given` is unset and `access` has no `ask` callback.
 */
PFMT_MUST_CHECK pfmt_status pfmt_credential_obtain(char **out, pfmt_credential given,
                                                   const pfmt_key_access *access,
                                                   const char *question, pfmt_error *error);

#endif
