/* Bytes that are named by their SHA-256, and the file that a transfer writes them to. */
#ifndef PFMT_REMOTE_BASE_BLOB_H
#define PFMT_REMOTE_BASE_BLOB_H

#include "core/base/output.h"
#include "core/base/sha256.h"

typedef struct {
    char text[sizeof "sha256:" + 64];
} pfmt_oci_digest;

/* Whether the text is "sha256:" and 64 lowercase hexadecimal digits. */
bool pfmt_oci_is_digest(const char *text);

/* A blob borrows its bytes. A blob that lies elsewhere has only a digest and a size. */
typedef struct {
    pfmt_oci_digest digest;
    uint64_t size;
    const char *text;        /* its bytes, if they are a string */
    const pfmt_input *input; /* its bytes otherwise */
} pfmt_blob;

PFMT_MUST_CHECK pfmt_status pfmt_blob_of_text(pfmt_blob *made, const char *text, pfmt_error *error);

/* Hashes the input. Here and below, `runtime` is told the progress, and may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_blob_of_input(pfmt_blob *made, const pfmt_input *input,
                                               const pfmt_runtime *runtime, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_blob_read(const pfmt_blob *from, pfmt_extent extent, void *bytes,
                                           pfmt_error *error);

/* Writes a file from its start on, and hashes it on the way. A zeroed sink only hashes. */
typedef struct {
    const pfmt_output *output;
    uint64_t size;
    pfmt_sha256 hash;
} pfmt_blob_sink;

/* Goes on after the `size` bytes that the output holds. Release the sink even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_blob_sink_open(pfmt_blob_sink *sink, const pfmt_output *output,
                                                uint64_t size, const pfmt_runtime *runtime,
                                                pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_blob_sink_restart(pfmt_blob_sink *sink, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_blob_sink_write(pfmt_blob_sink *sink, const void *bytes,
                                                 size_t size, pfmt_error *error);

/* Appends the part of a blob that the sink lacks. */
PFMT_MUST_CHECK pfmt_status pfmt_blob_sink_copy(pfmt_blob_sink *sink, const pfmt_blob *from,
                                                const pfmt_runtime *runtime, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_blob_sink_finish(pfmt_blob_sink *sink, pfmt_oci_digest *digest,
                                                  pfmt_error *error);
void pfmt_blob_sink_release(pfmt_blob_sink *sink);

/* Reports the progress of a transfer. Fails if the caller cancels. */
PFMT_MUST_CHECK pfmt_status pfmt_blob_progress(const pfmt_runtime *runtime, const char *stage,
                                               uint64_t done, uint64_t total, pfmt_error *error);

#endif
