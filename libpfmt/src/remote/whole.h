/* Downloading a file in one request, without letting the server fill the disk. */
#ifndef PFMT_REMOTE_WHOLE_H
#define PFMT_REMOTE_WHOLE_H

#include "remote/base/transport.h"

/*
 * Writes the file to `output`, which then has `*size` bytes. The listed size bounds it; or else,
 * for a .pdm, the signed size; or else the length that the server states, or a fixed limit. A
 * signed size lifts that limit only if `policy`, which may be NULL, accepts the file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_fetch_whole(uint64_t *size, pfmt_remote *remote,
                                             const pfmt_remote_file *file,
                                             const pfmt_output *output, const pfmt_policy *policy,
                                             pfmt_error *error);

#endif
