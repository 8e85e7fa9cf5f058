/* A repository in a registry, and logging in to it. */
#ifndef PFMT_REMOTE_OCI_LOGIN_H
#define PFMT_REMOTE_OCI_LOGIN_H

#include "remote/http/site.h"
#include "remote/oci/credentials.h"
#include "remote/oci/name.h"

typedef struct {
    char text[PATH_MAX + 512];
} pfmt_registry_url;

typedef struct {
    pfmt_http_site site; /* comes first, for pfmt_http_get and pfmt_registry_log_in */
    pfmt_oci_name place;
    pfmt_registry_url home;
    bool writes;
    const char *mounts_from; /* another repository that a token must be able to read; or NULL */
    pfmt_credentials user;
    _Atomic(const char *) advice; /* that of `user`, for threads that are not logging in */
    bool has_warned;
} pfmt_registry;

/* The URL of something in the repository, such as "blobs/" followed by a digest. */
pfmt_registry_url pfmt_registry_url_of(const pfmt_registry *registry, const char *kind,
                                       const char *name);

/* The `log_in` of a registry's site. */
PFMT_MUST_CHECK pfmt_status pfmt_registry_log_in(bool *may_retry, pfmt_http_connection *connection);

/* The `explain` of a registry's site. */
void pfmt_registry_explain(pfmt_http_connection *connection);

/* `chunk_size` is 0 to try a single request first. `was_there` tells if nothing had to be sent. */
PFMT_MUST_CHECK pfmt_status pfmt_registry_upload(bool *was_there, pfmt_registry *registry,
                                                 const pfmt_blob *content, uint64_t chunk_size,
                                                 pfmt_error *error);

/* Puts a manifest under a tag, or under its digest. */
PFMT_MUST_CHECK pfmt_status pfmt_registry_send_manifest(pfmt_http_connection *connection,
                                                        const pfmt_blob *manifest,
                                                        const char *name);

/* Whether the latest answer is that of a registry that takes only the media types on its list. */
bool pfmt_registry_refuses_types(const pfmt_http_connection *connection);

#endif
