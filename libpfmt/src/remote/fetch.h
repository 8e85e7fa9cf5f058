/* Getting ranges of a remote file, whatever its transport and its parts. */
#ifndef PFMT_REMOTE_FETCH_H
#define PFMT_REMOTE_FETCH_H

#include "remote/base/transport.h"

/* The size that the server has listed. */
uint64_t pfmt_remote_file_size(const pfmt_remote_file *file);

PFMT_MUST_CHECK pfmt_status pfmt_fetch(pfmt_remote *remote, const pfmt_remote_file *file,
                                       pfmt_byte_range *range, pfmt_error *error);

typedef struct {
    pfmt_remote *remote;
    const pfmt_remote_file *file;
    const pfmt_output *output; /* gets each byte at the offset that it has in the file */
    bool is_counted;           /* as progress */
    const pfmt_input *local;   /* a copy to read instead; or NULL */

    /* Is told of each range that has been written, on any thread. May be NULL. */
    pfmt_status (*on_arrival)(void *context, pfmt_extent extent, pfmt_error *error);
    void *context;
    uint64_t base; /* is added to the offsets in `output` */
} pfmt_bulk_fetch;

/* Fetches many ranges over several connections. */
PFMT_MUST_CHECK pfmt_status pfmt_fetch_runs(const pfmt_bulk_fetch *bulk, const pfmt_extent *runs,
                                            size_t count, pfmt_error *error);

/* Appends a range to an array as PFMT_APPEND does, or extends the last one if the two touch. */
PFMT_MUST_CHECK pfmt_status pfmt_runs_add(pfmt_extent **runs, size_t *count, pfmt_extent extent,
                                          pfmt_error *error);

/* Whether `input` has the size and the digests that are listed for the file's parts. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_file_matches(bool *matches, pfmt_remote *remote,
                                                     const pfmt_remote_file *file,
                                                     const pfmt_input *input, pfmt_error *error);

#endif
