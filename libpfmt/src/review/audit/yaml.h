/* Finds what a YAML config would have a loader import: Hydra's targets, and PyYAML's tags. */
#ifndef PFMT_REVIEW_AUDIT_YAML_H
#define PFMT_REVIEW_AUDIT_YAML_H

#include "review/audit/subject.h"

PFMT_MUST_CHECK pfmt_status pfmt_examine_yaml(const pfmt_subject *subject);

#endif
