/* Text that a loader acts on: configs, YAML and templates. Their loaders choose them by name. */
#ifndef PFMT_REVIEW_AUDIT_TEXT_H
#define PFMT_REVIEW_AUDIT_TEXT_H

#include "review/audit/subject.h"

/* For a file that is text, and nothing more. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_text(const pfmt_subject *subject);

/* For a file of any other format, which a loader of text may still take by its name. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_also_as_text(const pfmt_subject *subject);

#endif
