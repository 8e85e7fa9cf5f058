/* A user's credentials for one registry: from variables, or as Docker keeps them. */
#ifndef PFMT_REMOTE_OCI_CREDENTIALS_H
#define PFMT_REMOTE_OCI_CREDENTIALS_H

#include "failure.h"

/* A zeroed one has none. */
typedef struct {
    char *basic;          /* the value of an Authorization header */
    char *identity_token; /* to be exchanged for tokens */
} credentials;

PFMT_MUST_CHECK pfmt_status credentials_find(credentials *found, const char *host,
                                             pfmt_error *error);
void credentials_release(credentials *found);

#endif
