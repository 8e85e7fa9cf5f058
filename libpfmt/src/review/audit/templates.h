/* Finds what a chat template has no honest use for. The template is never rendered. */
#ifndef PFMT_REVIEW_AUDIT_TEMPLATES_H
#define PFMT_REVIEW_AUDIT_TEMPLATES_H

#include "review/audit/subject.h"

PFMT_MUST_CHECK pfmt_status pfmt_examine_template(const pfmt_subject *subject, pfmt_bytes text);

/* The subject as a whole is the template. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_template_file(const pfmt_subject *subject);

#endif
