/* Where an artifact lies, as a person writes it. */
#ifndef PFMT_REMOTE_OCI_REFERENCE_H
#define PFMT_REMOTE_OCI_REFERENCE_H

#include "failure.h"

#include <limits.h>

typedef enum {
    IN_REGISTRY, /* [HOST/]NAME[:TAG][@DIGEST] */
    IN_LAYOUT,   /* oci:FOLDER[:TAG][@DIGEST] */
    AT_URL,
} reference_kind;

typedef struct {
    char text[sizeof "sha256:" + 64];
} oci_digest;

typedef struct {
    reference_kind kind;
    const char *text;
    char shown[1024]; /* without the password and the query that a URL can have */
    char host[256];
    char path[PATH_MAX]; /* the repository, or the folder */
    char tag[129];       /* "latest" unless one or a digest is given */
    oci_digest digest;   /* or empty */
} reference;

PFMT_MUST_CHECK pfmt_status reference_parse(reference *place, const char *text, pfmt_error *error);

/* Whether the text could not as well be the path of a file that is missing. */
bool reference_is_explicit(const char *text);

bool oci_is_digest(const char *text);

#endif
