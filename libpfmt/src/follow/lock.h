/* Turns for the processes that change one file in a keyring's folder. */
#ifndef PFMT_FOLLOW_LOCK_H
#define PFMT_FOLLOW_LOCK_H

#include "core/base/job.h"

/*
 * Locks `path`, through a file beside it, and makes its folder if need be. Fails after that many
 * seconds, so that a stopped process holds up nobody. `*descriptor` is then -1.
 */
PFMT_MUST_CHECK pfmt_status pfmt_file_lock(int *descriptor, const char *path, double seconds,
                                           pfmt_job *job, pfmt_error *error);

/* `descriptor` may be -1. */
void pfmt_file_unlock(int descriptor);

#endif
