/* Audits, with their findings in a form that is short to compare. */
#ifndef PFMT_TESTS_AUDITING_H
#define PFMT_TESTS_AUDITING_H

#include "support/models.h"

/*
 * Audits a path under here.policy. For each file that is not skipped it gives the verdict, and then
 * the rules of its errors and warnings: "refused nan outlier; clean".
 */
const char *audit(const char *path);

/* Of the latest audit: a line for each finding, as "member|tensor|element|message". */
const char *audit_details(void);

#define assert_audit(path, expected) assert_string_equal(audit(path), expected)

#endif
