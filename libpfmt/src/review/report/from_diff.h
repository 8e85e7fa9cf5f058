/* A diff as notes on an entry that has a verdict of its own. */
#ifndef PFMT_REVIEW_REPORT_FROM_DIFF_H
#define PFMT_REVIEW_REPORT_FROM_DIFF_H

#include "review/report/report.h"

/* Adds a note that counts the changes, and one for each of the first `most` of either sort. */
void pfmt_entry_add_changes(pfmt_entry *entry, const pfmt_diff *diff, size_t most);

/* The name of the tensor that changed. */
const char *pfmt_change_name(const pfmt_change *change);

#endif
