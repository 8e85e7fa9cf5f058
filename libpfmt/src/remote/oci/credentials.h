/* A user's credentials for one repository: from variables, or as podman and Docker keep them. */
#ifndef PFMT_REMOTE_OCI_CREDENTIALS_H
#define PFMT_REMOTE_OCI_CREDENTIALS_H

#include "remote/base/transport.h"
#include "remote/oci/name.h"

/* The three secrets are NULL if the user has no credentials. */
typedef struct {
    char *basic;          /* the value of an Authorization header */
    char *bearer;         /* the same, for a token that the registry takes as it is */
    char *identity_token; /* to be exchanged for tokens */
    const char *advice;   /* for when the registry refuses; a constant */
    char warning[600];    /* about a helper that does not start; or empty */
    pfmt_remote *remote;  /* a helper runs under its job and its patience */
} pfmt_credentials;

/* `found` must be zeroed, but for its `remote`. Release it even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_credentials_find(pfmt_credentials *found,
                                                  const pfmt_oci_name *place, pfmt_error *error);
void pfmt_credentials_release(pfmt_credentials *found);

#endif
