/* The settings of Hugging Face's libraries that name code or other files. */
#ifndef PFMT_REVIEW_AUDIT_HUB_CONFIGS_H
#define PFMT_REVIEW_AUDIT_HUB_CONFIGS_H

#include "review/audit/subject.h"

/* Whether a member of an object in the file `name` has a loader run other code than its own. */
bool pfmt_hub_setting_runs_code(const char *name, const json_t *object, const char *key,
                                unsigned depth);

/* Checks the paths in a whole config. Returns only fatal failures. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_hub_paths(const pfmt_subject *subject, json_t *config);

#endif
