/* The entries that an audit gives. */
#ifndef PFMT_REVIEW_REPORT_FROM_AUDIT_H
#define PFMT_REVIEW_REPORT_FROM_AUDIT_H

#include "review/report/report.h"

/* Examines one listed file, and starts its entry. `sha256` may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_entry_from_audit(pfmt_entry **entry, pfmt_report *report,
                                                  pfmt_audit *audit, size_t index,
                                                  const char *sha256, pfmt_error *error);

#endif
