/* The rule `wrong-sha256`. */
#ifndef PFMT_REVIEW_AUDIT_DIGESTS_H
#define PFMT_REVIEW_AUDIT_DIGESTS_H

#include "review/audit/subject.h"

/* Hashes the subject and compares, if there is a record. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_digest(const pfmt_subject *subject,
                                                const pfmt_recorded_digest *expected);

#endif
