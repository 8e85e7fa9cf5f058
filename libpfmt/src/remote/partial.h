/* The hidden file that a pull fills, and which of its chunks are already the signed ones. */
#ifndef PFMT_REMOTE_PARTIAL_H
#define PFMT_REMOTE_PARTIAL_H

#include "core/base/output.h"
#include "core/container/reader.h"

#include <limits.h>

/* A zeroed partial file is closed. */
typedef struct {
    const pfmt_reader *reader; /* has the signed digests */
    _Atomic uint8_t *states;   /* for each chunk, whether it has matched */
    char path[PATH_MAX];
    pfmt_output output;
    uint64_t earlier_size; /* of what an earlier run has left */
} pfmt_partial;

/* Opens or creates the hidden file for the destination `path`. Close it even on failure. */
PFMT_MUST_CHECK pfmt_status pfmt_partial_open(pfmt_partial *partial, const pfmt_reader *reader,
                                              const char *path, pfmt_output_kind kind,
                                              pfmt_error *error);
void pfmt_partial_close(pfmt_partial *partial);

/* Hashes those of the chunks that have not matched yet. Threads can check different chunks at once.
 */
PFMT_MUST_CHECK pfmt_status pfmt_partial_check(pfmt_partial *partial, pfmt_extent chunks,
                                               const pfmt_job *job, pfmt_error *error);

/* Returns the data chunks that lie wholly within an extent of the file. */
pfmt_extent pfmt_partial_chunks_within(const pfmt_partial *partial, pfmt_extent extent);

/*
 * Taking what has not changed from an older version of a file. `old` needs no trust, and may be
 * damaged: a chunk counts only if it matches the new digest.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reuse(pfmt_partial *partial, const pfmt_reader *old, pfmt_job *job,
                                       pfmt_error *error);

#endif
