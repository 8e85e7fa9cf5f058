/*
 * Publishing and fetching a .pdm. A reference is HOST/NAME:TAG or HOST/NAME@DIGEST in a registry,
 * oci:FOLDER:TAG in an OCI layout, or an https URL. docs/publishing.md says where the credentials
 * come from.
 */
#ifndef PFMT_REMOTE_H
#define PFMT_REMOTE_H

#include <pfmt/reader.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_transfer pfmt_transfer;

typedef struct pfmt_remote_options {
    size_t struct_size;
    const char *ca_file; /* certificates in PEM, trusted instead of the system's */
    bool plain_http;     /* reach a registry without TLS, and allow http URLs */
    uint64_t chunk_size; /* of an upload's requests; default: one request, if the registry allows */
} pfmt_remote_options;

typedef struct pfmt_transfer_info {
    const char *reference;     /* without the password and the query that a URL can have */
    const char *digest;        /* of the manifest, which pins the artifact; NULL for a URL */
    const char *layer_digest;  /* of the .pdm */
    const pfmt_reader *reader; /* describes the model, and the damage that a pull has repaired */
    bool uploaded;             /* false after a pull, or if the .pdm was there already */
} pfmt_transfer_info;

/* Verifies a file under the policy, and publishes it. A damaged file is refused. */
PFMT_MUST_CHECK pfmt_status pfmt_push(pfmt_transfer **out, const char *path, const char *reference,
                                      const pfmt_policy *policy, const pfmt_remote_options *options,
                                      const pfmt_runtime *runtime, pfmt_error *error);

/*
 * Downloads a file. It gets the name `path` only once it is verified under the policy, and repaired
 * if need be. A download from a registry that is cut off leaves a hidden file beside `path`, with
 * which the same call goes on later.
 */
PFMT_MUST_CHECK pfmt_status pfmt_pull(pfmt_transfer **out, const char *reference, const char *path,
                                      const pfmt_policy *policy, const pfmt_remote_options *options,
                                      const pfmt_runtime *runtime, pfmt_error *error);

const pfmt_transfer_info *pfmt_transfer_describe(const pfmt_transfer *transfer);
void pfmt_transfer_free(pfmt_transfer *transfer);

/* Like pfmt_reader_inspect. It fetches the two ends of the file, and later only what is read. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_inspect_remote(pfmt_reader **out, const char *reference,
                                                       const pfmt_policy *policy,
                                                       const pfmt_remote_options *options,
                                                       const pfmt_runtime *runtime,
                                                       pfmt_error *error);

/* Whether the text is plainly a reference, and could not just as well be the path of a file. */
bool pfmt_is_reference(const char *text);

PFMT_END_DECLS

#endif
