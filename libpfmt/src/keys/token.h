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

/* The caller must call pfmt_token_close even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_token_open(pfmt_token *token, const char *uri, bool for_writing,
                                            const pfmt_key_access *access, pfmt_error *error);
void pfmt_token_close(pfmt_token *token);

/* Finds the object with these attributes, or gives CK_INVALID_HANDLE. Fails if several match. */
PFMT_MUST_CHECK pfmt_status pfmt_token_find(const pfmt_token *token, CK_ATTRIBUTE *attributes,
                                            size_t count, CK_OBJECT_HANDLE *object,
                                            pfmt_error *error);

/* Sets `offers` if the token has all of these mechanisms. */
PFMT_MUST_CHECK pfmt_status pfmt_token_offers(bool *offers, const pfmt_token *token,
                                              const CK_MECHANISM_TYPE *wanted, size_t count,
                                              pfmt_error *error);

/* Converts a PKCS#11 result to a status. `action` completes the message "the token cannot ...". */
PFMT_MUST_CHECK pfmt_status pfmt_token_check(CK_RV result, const char *action, pfmt_error *error);

#endif
