/* Audits a tensor file, using its row in the format table. */
#ifndef PFMT_REVIEW_AUDIT_FORMAT_AUDIT_H
#define PFMT_REVIEW_AUDIT_FORMAT_AUDIT_H

#include "model/formats/table.h"
#include "review/audit/subject.h"

/* `members` lists the zip's members for a zip-based format, and is otherwise NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_by_format(const pfmt_subject *subject,
                                                   const pfmt_format *format,
                                                   const pfmt_archive *members);

#endif
