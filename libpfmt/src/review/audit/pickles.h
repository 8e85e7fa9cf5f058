/* Turning the imports of pickles into findings. */
#ifndef PFMT_REVIEW_AUDIT_PICKLES_H
#define PFMT_REVIEW_AUDIT_PICKLES_H

#include "review/audit/subject.h"

/* `found` tells whether the bytes count as pickles. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_pickles(bool *found, const pfmt_subject *subject,
                                                 pfmt_pickle_search search);

/* A file can be valid in its own format, and be a pickle to another loader. Call this last. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_as_pickle_too(const pfmt_subject *subject);

#endif
