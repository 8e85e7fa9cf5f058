/* Audits an archive: first the members' names and links, and then each member. */
#ifndef PFMT_REVIEW_AUDIT_MEMBERS_H
#define PFMT_REVIEW_AUDIT_MEMBERS_H

#include "model/formats/table.h"
#include "review/audit/subject.h"

/* Audits each member as a file, unless the format of the archive says what the member is. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_archive(const pfmt_subject *subject,
                                                 const pfmt_format *format);

#endif
