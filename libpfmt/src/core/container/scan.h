/* Hashes a range of a file's chunks, on all threads and with several chunks at a time on each. */
#ifndef PFMT_CORE_CONTAINER_SCAN_H
#define PFMT_CORE_CONTAINER_SCAN_H

#include "core/base/job.h"
#include "core/container/layout.h"

/*
 * Receives a chunk's digest, on any thread and in any order. `digest` is NULL if the input ends
 * before the chunk does. `bytes` is the very buffer that was hashed, if the scan keeps bytes.
 */
typedef pfmt_status pfmt_scan_visitor(void *context, uint64_t chunk, const pfmt_digest *digest,
                                      const uint8_t *bytes, void *scratch, pfmt_error *error);

typedef struct {
    const pfmt_layout *layout;
    const pfmt_input *input;
    pfmt_extent chunks;
    const _Atomic uint8_t *states; /* if not NULL, a chunk whose state is not 0 is skipped */
    bool keeps_bytes;    /* if false, chunks stream through the CPU's cache, which is faster */
    size_t scratch_size; /* what the visitor needs for each thread */
    pfmt_scan_visitor *visit;
    void *context;
} pfmt_scan;

PFMT_MUST_CHECK pfmt_status pfmt_scan_run(const pfmt_scan *scan, const pfmt_job *job,
                                          pfmt_error *error);

#endif
