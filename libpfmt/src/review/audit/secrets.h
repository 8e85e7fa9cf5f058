/* The rule `secret`: searches every byte of a file that is not a tensor's or a member's. */
#ifndef PFMT_REVIEW_AUDIT_SECRETS_H
#define PFMT_REVIEW_AUDIT_SECRETS_H

#include "model/formats/base/values.h"
#include "review/audit/subject.h"

/* The parts of a file that need no search. A zeroed list is empty. */
typedef struct pfmt_passed_over {
    pfmt_extent *extents;
    size_t count;
    bool is_everything;
} pfmt_passed_over;

/* Notes which of the subject's bytes these tensors take. */
PFMT_MUST_CHECK pfmt_status pfmt_secrets_pass_over(const pfmt_subject *subject,
                                                   const pfmt_value_list *list);

/* Runs `check`, and then searches the bytes that it has not marked as passed over. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_with_secrets(const pfmt_subject *subject,
                                                      pfmt_check_function *check);

#endif
