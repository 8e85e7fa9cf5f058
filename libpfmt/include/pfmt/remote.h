/*
 * Publishing and fetching models. A reference is HOST/NAME:TAG or HOST/NAME@DIGEST in a registry,
 * oci:FOLDER:TAG in an OCI layout, s3://BUCKET/KEY, hf://ORG/NAME[@REVISION][/PATH] or an https
 * URL. A place is a reference or a path; pfmt_is_remote tells which. docs/publishing.md says where
 * the credentials come from. Transfers use four connections, each with a thread, whatever the
 * runtime's number of threads.
 */
#ifndef PFMT_REMOTE_H
#define PFMT_REMOTE_H

#include <pfmt/report.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_transfer pfmt_transfer;
typedef struct pfmt_download pfmt_download;

typedef struct pfmt_remote_options {
    size_t struct_size;
    const char *ca_file; /* certificates in PEM, trusted besides the system's */
    bool plain_http;     /* reach a registry without TLS, and allow http URLs */
    uint64_t chunk_size; /* of an upload's requests; default: one request, if the registry allows */
    uint64_t layer_size; /* the most that a push puts into a layer (default: 1 GiB), or into a part
                            for S3 (64 MiB) */
    const char *reuse;   /* an older model, from which a pull takes what has not changed */
    bool force;          /* a push or a pull replaces whatever is there */
} pfmt_remote_options;

typedef struct pfmt_transfer_info {
    const char *reference;     /* without the password and the query that a URL can have */
    const char *digest;        /* of the manifest, which pins the artifact; NULL if there is none */
    const char *layer_digest;  /* of the seal or the whole .pdm; after a pull of several layers, as
                                  the manifest states it */
    const pfmt_reader *reader; /* describes the model, and the damage that a pull has repaired */
    bool uploaded;             /* false after a pull, or if the .pdm was there already */
    size_t layer_count;        /* 0 where there is no manifest */
    uint64_t moved_size; /* of the layers that were sent, or of the chunks that were fetched */
} pfmt_transfer_info;

/*
 * Verifies a file under the policy, and publishes it. A damaged file is refused. It replaces only
 * the same model, and no newer version of it: one with the same name, deployment and signer, whose
 * key version is no higher. A sealed path goes as its plain files and its seal.
 */
PFMT_MUST_CHECK pfmt_status pfmt_push(pfmt_transfer **out, const char *path, const char *reference,
                                      const pfmt_policy *policy, const pfmt_remote_options *options,
                                      const pfmt_runtime *runtime, pfmt_error *error);

/*
 * Downloads a file. It gets the name `path` only once it is verified under the policy, and repaired
 * if need be. A download that is cut off leaves a hidden file beside `path`, with
 * which the same call goes on later. It replaces what pfmt_push would replace.
 * A sealed model comes as its plain files and its seal, and is not resumed. `path` is its folder,
 * or for a single file that file or a folder.
 */
PFMT_MUST_CHECK pfmt_status pfmt_pull(pfmt_transfer **out, const char *reference, const char *path,
                                      const pfmt_policy *policy, const pfmt_remote_options *options,
                                      const pfmt_runtime *runtime, pfmt_error *error);

const pfmt_transfer_info *pfmt_transfer_describe(const pfmt_transfer *transfer);
void pfmt_transfer_free(pfmt_transfer *transfer);

/* For a path, only `path` is set. */
typedef struct pfmt_download_info {
    const char *path;     /* what to pass to pfmt_pack, pfmt_harden or pfmt_diff_run */
    const char *origin;   /* the reference, without any secret */
    const char *revision; /* the commit or the digest that was read; or NULL */
    const char *name;     /* a name for the model, such as "ORG/NAME"; or NULL */

    /* The origin under the name that was typed, which the Hub may have replaced; or NULL. */
    const char *origin_alias;
} pfmt_download_info;

/*
 * Makes a place's files available under a path. Remote files are copied into a private folder in
 * $TMPDIR, and checked against the server's digests. Freeing the download removes that folder.
 */
PFMT_MUST_CHECK pfmt_status pfmt_download_new(pfmt_download **out, const char *place,
                                              const pfmt_remote_options *options,
                                              const pfmt_runtime *runtime, pfmt_error *error);
const pfmt_download_info *pfmt_download_describe(const pfmt_download *download);
void pfmt_download_free(pfmt_download *download);

/* If an error names a file in the private folder, makes it name the remote file instead. */
void pfmt_download_unhide_error(const pfmt_download *download, pfmt_error *error);

/*
 * Whether a place is a reference: no file has that name, and it is plainly a reference. With
 * `plain_http`, HOST/NAME without a tag counts too.
 */
bool pfmt_is_remote(const char *text, const pfmt_remote_options *options);

PFMT_END_DECLS

#endif
