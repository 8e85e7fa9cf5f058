/* A logged-in session with the PKCS#11 token that a URI names. */
#ifndef PFMT_KEYS_TOKEN_H
#define PFMT_KEYS_TOKEN_H

#include "keys/store.h"

#include <p11-kit/uri.h>

/* A zeroed token is closed. */
typedef struct {
    P11KitUri *uri;
    CK_FUNCTION_LIST **registered; /* the system's modules, unless the URI has a module-path */
    CK_FUNCTION_LIST *module;
    bool is_initialized;
    CK_SESSION_HANDLE session;
} pfmt_token;

/* Close the token whether this fails or not. */
PFMT_MUST_CHECK pfmt_status pfmt_token_open(pfmt_token *token, const char *uri, bool for_writing,
                                            const pfmt_key_access *access, pfmt_error *error);
void pfmt_token_close(pfmt_token *token);

/* Gives CK_INVALID_HANDLE if no object has these attributes, and fails if several have. */
PFMT_MUST_CHECK pfmt_status pfmt_token_find(const pfmt_token *token, CK_ATTRIBUTE *attributes,
                                            size_t count, CK_OBJECT_HANDLE *object,
                                            pfmt_error *error);

/* Turns the result of a call into a status. `action` follows "the token cannot". */
PFMT_MUST_CHECK pfmt_status pfmt_token_check(CK_RV result, const char *action, pfmt_error *error);

#endif
