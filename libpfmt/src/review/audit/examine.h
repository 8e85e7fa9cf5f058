/* Identifies a file, and runs the checks for its format. */
#ifndef PFMT_REVIEW_AUDIT_EXAMINE_H
#define PFMT_REVIEW_AUDIT_EXAMINE_H

#include "review/audit/subject.h"

/* Every problem with the file becomes a finding. Only a fatal failure is returned. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_file(const pfmt_subject *subject);

#endif
