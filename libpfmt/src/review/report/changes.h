/* What `diff` says about one tensor. */
#ifndef PFMT_REVIEW_REPORT_CHANGES_H
#define PFMT_REVIEW_REPORT_CHANGES_H

#include "reporting.h"

json_t *changes_json(session *run, const pfmt_change *change);

/* Such as: 3 of 640 elements, with 3 flipped bits. */
report_line changes_in_words(const pfmt_change *change);

/* Lists the first elements that changed. */
void changes_show_elements(session *run, const pfmt_change *change);

const char *changes_name(const pfmt_change *change);

#endif
