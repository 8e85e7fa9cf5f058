/* Finds metadata that is not in its place, because both ends of the file have changed. */
#ifndef PFMT_CORE_CONTAINER_FRAME_SEARCH_H
#define PFMT_CORE_CONTAINER_FRAME_SEARCH_H

#include "core/container/frame.h"

/*
 * Like pfmt_frame_recover, for the first signed envelope that starts within 4 MiB of an end. Fails
 * with PFMT_ERR_UNKNOWN_FORMAT if there is none.
 */
PFMT_MUST_CHECK pfmt_status pfmt_frame_search(pfmt_envelope *envelope, const pfmt_copy *copy,
                                              pfmt_job *job, pfmt_error *error);

/* Tells how far one end's copy of a known envelope has moved. If it is gone, `distance` is kept. */
PFMT_MUST_CHECK pfmt_status pfmt_frame_locate(bool *is_found, int64_t *distance,
                                              const pfmt_copy *copy, const pfmt_layout *layout,
                                              const pfmt_envelope *envelope, pfmt_end end,
                                              pfmt_error *error);

#endif
