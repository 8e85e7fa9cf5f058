/* Auditing a file of tensors through its format's row. */
#ifndef PFMT_REVIEW_AUDIT_FORMAT_AUDIT_H
#define PFMT_REVIEW_AUDIT_FORMAT_AUDIT_H

#include "model/formats/table.h"
#include "review/audit/subject.h"

/* `members` are those of a format that is a zip, and otherwise NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_by_format(const pfmt_subject *subject,
                                                   const pfmt_format *format,
                                                   const pfmt_archive *members);

#endif
