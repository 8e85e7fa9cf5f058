/* Checks the files in a folder against the folder's OpenSSF Model Signing signature, model.sig. */
#ifndef PFMT_REVIEW_AUDIT_SIGNED_FILES_H
#define PFMT_REVIEW_AUDIT_SIGNED_FILES_H

#include "review/audit/subject.h"

PFMT_MUST_CHECK pfmt_status pfmt_examine_signed_files(const pfmt_subject *subject);

#endif
