/* Adding files to an audit that do not lie on a disk. */
#ifndef PFMT_REVIEW_AUDIT_AUDIT_H
#define PFMT_REVIEW_AUDIT_AUDIT_H

#include "review/audit/subject.h"

/* The audit owns the place's context, even on failure. */
PFMT_MUST_CHECK pfmt_status pfmt_audit_add_place(pfmt_audit *audit, pfmt_audit_place place,
                                                 pfmt_error *error);

/* Lists a file, and the files that it needs. */
PFMT_MUST_CHECK pfmt_status pfmt_audit_add_file(pfmt_audit *audit, const char *name,
                                                pfmt_error *error);

/* pfmt_audit_add, for a path. */
PFMT_MUST_CHECK pfmt_status pfmt_audit_add_path(pfmt_audit *audit, const char *path,
                                                pfmt_error *error);

#endif
