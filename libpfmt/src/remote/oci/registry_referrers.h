/* A model's attestations in a registry, whether or not that has the referrers API. */
#ifndef PFMT_REMOTE_OCI_REGISTRY_REFERRERS_H
#define PFMT_REMOTE_OCI_REGISTRY_REFERRERS_H

#include "remote/oci/login.h"
#include "remote/oci/referrers.h"

/* The `get_attestations` and the `add_attestations` of the transport. */
PFMT_MUST_CHECK pfmt_status pfmt_registry_get_attestations(uint8_t **out, size_t *size,
                                                           pfmt_remote *remote,
                                                           const pfmt_remote_file *file,
                                                           pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_registry_add_attestations(pfmt_remote *remote,
                                                           const pfmt_remote_file *file,
                                                           const pfmt_attestations *set,
                                                           const char *id);

/*
 * Without the API, clients keep the list themselves, in an index under a tag. The first gives its
 * descriptors, or NULL if there is no such tag. The second adds some. Both are in tag_schema.c.
 */
PFMT_MUST_CHECK pfmt_status pfmt_tag_schema_read(json_t **out, pfmt_http_connection *connection,
                                                 const pfmt_remote *remote);
PFMT_MUST_CHECK pfmt_status pfmt_tag_schema_add(pfmt_http_connection *connection,
                                                const json_t *descriptors);

/* Gives the descriptors in the latest answer, or NULL if that is no index. */
json_t *pfmt_registry_listed(const pfmt_http_connection *connection);

#endif
