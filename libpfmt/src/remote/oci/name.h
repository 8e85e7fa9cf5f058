/* The name of an artifact in a registry or an OCI layout, as a person writes it. */
#ifndef PFMT_REMOTE_OCI_NAME_H
#define PFMT_REMOTE_OCI_NAME_H

#include "remote/base/transport.h"

#include <limits.h>

typedef struct {
    char host[256];         /* of a registry */
    char path[PATH_MAX];    /* the repository, or the folder */
    char tag[129];          /* "latest" unless a tag or a digest is given */
    pfmt_oci_digest digest; /* or empty */
    bool is_tag_given;
} pfmt_oci_name;

/* These parse [HOST/]NAME[:TAG][@DIGEST] and FOLDER[:TAG][@DIGEST] into a zeroed name. */
PFMT_MUST_CHECK pfmt_status pfmt_oci_parse_registry(pfmt_oci_name *place, const char *text,
                                                    pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_oci_parse_folder(pfmt_oci_name *place, const char *text,
                                                  pfmt_error *error);

bool pfmt_oci_is_tag(const char *text);
bool pfmt_oci_starts_with_host(const char *text);

/* Whether the text starts with a host, and ends with a tag or a digest. */
bool pfmt_oci_is_full_name(const char *text);

#endif
