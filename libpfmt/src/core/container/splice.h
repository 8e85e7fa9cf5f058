/*
 * A file that starts as one signed version and ends as another, as after a download that was
 * resumed across a release. Either version is as good as signed, so this only chooses between them.
 */
#ifndef PFMT_CORE_CONTAINER_SPLICE_H
#define PFMT_CORE_CONTAINER_SPLICE_H

#include "core/container/frame.h"

/* The version that one end's metadata describes. */
typedef struct {
    uint64_t size;   /* as published */
    double share;    /* of its rows that the file has */
    bool has_middle; /* its middle chunk is in the file, or can be repaired */
    bool has_copy;   /* the user has named another copy of it */
} pfmt_version;

/* Sets all but `has_copy`. The share is that of a sample of the rows. */
PFMT_MUST_CHECK pfmt_status pfmt_version_measure(pfmt_version *version, const pfmt_copy *copy,
                                                 const pfmt_layout *layout,
                                                 const pfmt_envelope *envelope, pfmt_end end,
                                                 pfmt_job *job, pfmt_error *error);

/* Whether a file of this size should be read as `back`. Of two whole files that were joined, the
 * first wins.
 */
bool pfmt_version_prefers_back(pfmt_version front, pfmt_version back, uint64_t size);

/* Whether a file of this size holds only a fragment of `other` beside `chosen`. */
bool pfmt_version_is_fragment(pfmt_version other, pfmt_version chosen, uint64_t size);

#endif
