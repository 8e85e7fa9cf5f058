/*
 * Finds where bytes were inserted into a copy or removed from it. Rows are recognised by their
 * checksums, which anyone can forge, so only the digests decide whether the result is right.
 */
#ifndef PFMT_CORE_CONTAINER_REALIGN_H
#define PFMT_CORE_CONTAINER_REALIGN_H

#include "core/base/job.h"
#include "core/container/copy.h"
#include "core/container/envelope.h"
#include "core/container/layout.h"

/* Sets the copy's shifts. Does nothing if at least this effort has been spent on the copy. */
PFMT_MUST_CHECK pfmt_status pfmt_copy_realign(bool *has_changed, pfmt_copy *copy,
                                              const pfmt_layout *layout,
                                              const pfmt_envelope *envelope, pfmt_effort effort,
                                              pfmt_job *job, pfmt_error *error);

#endif
