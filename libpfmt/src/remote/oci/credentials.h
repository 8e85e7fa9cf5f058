/* A user's credentials for one registry: from variables, or as Docker keeps them. */
#ifndef PFMT_REMOTE_OCI_CREDENTIALS_H
#define PFMT_REMOTE_OCI_CREDENTIALS_H

#include "core/base/error.h"

/* Both strings are NULL if the user has no credentials. */
typedef struct {
    char *basic;          /* the value of an Authorization header */
    char *identity_token; /* to be exchanged for tokens */
    char warning[600];    /* about a helper that does not start; or empty */
} pfmt_credentials;

PFMT_MUST_CHECK pfmt_status pfmt_credentials_find(pfmt_credentials *found, const char *host,
                                                  pfmt_error *error);
void pfmt_credentials_release(pfmt_credentials *found);

#endif
