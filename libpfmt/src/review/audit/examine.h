/* Identifies a file, and runs the checks for its format. */
#ifndef PFMT_REVIEW_AUDIT_EXAMINE_H
#define PFMT_REVIEW_AUDIT_EXAMINE_H

#include "model/formats/table.h"
#include "review/audit/subject.h"

/* Every problem with the file becomes a finding. Only a fatal failure is returned. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_file(const pfmt_subject *subject);

/*
 * Audits each stored file, or verifies the sealed ones. If the subject is neither a seal nor a
 * .pdm, this adds no finding, and fails with PFMT_ERR_UNKNOWN_FORMAT.
 */
PFMT_MUST_CHECK pfmt_status pfmt_examine_container(const pfmt_subject *subject, bool is_seal);

/* Audits each member as a file, unless the format of the archive says what the member is. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_archive(const pfmt_subject *subject,
                                                 const pfmt_format *format);

#endif
