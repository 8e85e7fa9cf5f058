/* Bytes that are named by their SHA-256, and where those of a transfer come from and go to. */
#ifndef PFMT_REMOTE_BASE_BLOB_H
#define PFMT_REMOTE_BASE_BLOB_H

#include "remote/oci/reference.h"

#include <pfmt/runtime.h>

/* Its bytes are `text`, or else those of an open file. */
typedef struct {
    oci_digest digest;
    uint64_t size;
    const char *text;
    int descriptor;
} blob;

PFMT_MUST_CHECK pfmt_status blob_of_text(blob *made, const char *text, pfmt_error *error);

/* `runtime` is told the progress, and may be NULL. */
PFMT_MUST_CHECK pfmt_status blob_of_file(blob *made, int descriptor, const pfmt_runtime *runtime,
                                         pfmt_error *error);
PFMT_MUST_CHECK pfmt_status blob_read(const blob *from, uint64_t offset, void *bytes, size_t size,
                                      pfmt_error *error);

/* A file that is written from its start on, and hashed on the way. */
typedef struct {
    int descriptor;
    uint64_t size;
    struct evp_md_ctx_st *hash;
} blob_sink;

/* It goes on after what the file has. Release the sink even if this fails; the file stays open. */
PFMT_MUST_CHECK pfmt_status blob_sink_open(blob_sink *sink, int descriptor,
                                           const pfmt_runtime *runtime, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status blob_sink_restart(blob_sink *sink, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status blob_sink_write(blob_sink *sink, const void *bytes, size_t size,
                                            pfmt_error *error);

/* Appends what the sink lacks of a blob. */
PFMT_MUST_CHECK pfmt_status blob_sink_copy(blob_sink *sink, const blob *from,
                                           const pfmt_runtime *runtime, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status blob_sink_finish(blob_sink *sink, oci_digest *digest,
                                             pfmt_error *error);
void blob_sink_release(blob_sink *sink);

PFMT_MUST_CHECK pfmt_status blob_write_at(int descriptor, uint64_t offset, const void *bytes,
                                          size_t size, pfmt_error *error);

/* Fails if the caller cancels. */
PFMT_MUST_CHECK pfmt_status blob_progress(const pfmt_runtime *runtime, const char *stage,
                                          uint64_t done, uint64_t total, pfmt_error *error);

#endif
