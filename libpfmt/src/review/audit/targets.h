/* Judges the functions and classes that a config has its loader call. */
#ifndef PFMT_REVIEW_AUDIT_TARGETS_H
#define PFMT_REVIEW_AUDIT_TARGETS_H

#include "review/audit/subject.h"

/*
 * Each function returns whether it judged a name. A source tree has configs of its own code, so
 * there only what is known to be dangerous counts.
 */

/* Judges a dotted name. If it may be no import at all, only a dangerous one counts. */
bool pfmt_examine_target(const pfmt_subject *subject, const char *name, bool is_certain);

/* Judges what one object of JSON or YAML names, as in "_target_", but not the objects in it. */
bool pfmt_examine_targets(const pfmt_subject *subject, const json_t *object);

#endif
