/* Audits a .pdm: checks its signer, then its integrity, and then its contents. */
#ifndef PFMT_REVIEW_AUDIT_CONTAINER_H
#define PFMT_REVIEW_AUDIT_CONTAINER_H

#include "review/audit/subject.h"

/*
 * Audits each stored file. If the subject is not a .pdm, this adds no finding, and
 * fails with PFMT_ERR_UNKNOWN_FORMAT.
 */
PFMT_MUST_CHECK pfmt_status pfmt_examine_container(const pfmt_subject *subject);

#endif
