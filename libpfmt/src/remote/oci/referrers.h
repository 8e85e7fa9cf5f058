/* Attestations as OCI referrers: small artifacts whose "subject" is the model's manifest. */
#ifndef PFMT_REMOTE_OCI_REFERRERS_H
#define PFMT_REMOTE_OCI_REFERRERS_H

#include "remote/oci/artifact.h"

/* The most referrers that are read, of those that may be attestations. */
#define PFMT_MAX_REFERRERS 4000

/* One attestation as an artifact. A zeroed referrer is empty. It owns the texts of its blobs. */
typedef struct {
    pfmt_blob envelope, config, manifest;
    json_t *descriptor; /* as a list of referrers has it */
} pfmt_referrer;

/* None of the blobs holds a time, so one attestation of one manifest always has one digest. */
PFMT_MUST_CHECK pfmt_status pfmt_referrer_describe(pfmt_referrer *made, const pfmt_remote *remote,
                                                   const json_t *envelope, pfmt_media_types types,
                                                   pfmt_error *error);
void pfmt_referrer_release(pfmt_referrer *made);

/* What the descriptor of a manifest says of it. Some tools leave its type out. */
bool pfmt_referrer_is_attestation(const json_t *descriptor);
bool pfmt_referrer_may_be_attestation(const json_t *descriptor);

/* Whether an array of descriptors has one with the digest of this one. */
bool pfmt_descriptors_have(const json_t *descriptors, const json_t *descriptor);

/* The tag of the index that lists the referrers, where a registry has no API for them. */
typedef struct {
    char text[sizeof(pfmt_oci_digest)];
} pfmt_referrers_tag;

pfmt_referrers_tag pfmt_referrers_tag_of(const pfmt_remote *remote);

/*
 * Gets a manifest or a blob of up to `wanted->size` bytes, as a string that the caller frees even
 * on failure. `*out` is NULL if there is none. An input error concerns only this one.
 */
typedef pfmt_status pfmt_oci_content_getter(char **out, pfmt_remote *remote,
                                            const pfmt_blob *wanted, bool is_manifest,
                                            pfmt_error *error);

/*
 * Gives the envelopes, a line each, in those of the listed manifests that refer to the remote's.
 * What cannot be read, or is beyond the limits, is passed over with a notice.
 */
PFMT_MUST_CHECK pfmt_status pfmt_referrers_read(uint8_t **out, size_t *size, pfmt_remote *remote,
                                                const json_t *descriptors,
                                                pfmt_oci_content_getter *get, pfmt_error *error);

#endif
