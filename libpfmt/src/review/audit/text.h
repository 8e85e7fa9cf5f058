/* Text that a loader acts on: configs, YAML and templates. Their loaders choose them by name. */
#ifndef PFMT_REVIEW_AUDIT_TEXT_H
#define PFMT_REVIEW_AUDIT_TEXT_H

#include "review/audit/subject.h"

/* For a file that is text, and nothing more. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_text(const pfmt_subject *subject);

/* For a file of any other format, which a loader of text may still take by its name. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_also_as_text(const pfmt_subject *subject);

/* Finds what a YAML config would have a loader import: Hydra's targets, and PyYAML's tags. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_yaml(const pfmt_subject *subject);

/* Finds what a chat template has no honest use for. The template is never rendered. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_template(const pfmt_subject *subject, pfmt_bytes text);

/* The subject as a whole is the template. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_template_file(const pfmt_subject *subject);

bool pfmt_is_pipeline_index(const char *path);

/* Does nothing unless the subject is a pipeline's index. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_pipeline(const pfmt_subject *subject);

#endif
