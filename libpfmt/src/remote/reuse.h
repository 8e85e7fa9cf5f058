/* Taking what has not changed from an older version of a file. */
#ifndef PFMT_REMOTE_REUSE_H
#define PFMT_REMOTE_REUSE_H

#include "remote/partial.h"

/* `old` needs no trust, and may be damaged: a chunk counts only if it matches the new digest. */
PFMT_MUST_CHECK pfmt_status pfmt_reuse(pfmt_partial *partial, const pfmt_reader *old, pfmt_job *job,
                                       pfmt_error *error);

#endif
