/* Finds the components of a diffusers pipeline that lack their weights, which no one file shows. */
#ifndef PFMT_REVIEW_AUDIT_PIPELINE_H
#define PFMT_REVIEW_AUDIT_PIPELINE_H

#include "review/audit/subject.h"

bool pfmt_is_pipeline_index(const char *path);

/* Does nothing unless the subject is a pipeline's index. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_pipeline(const pfmt_subject *subject);

#endif
