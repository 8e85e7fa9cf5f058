/* Finds config settings that make a loader run code. */
#ifndef PFMT_REVIEW_AUDIT_CONFIG_H
#define PFMT_REVIEW_AUDIT_CONFIG_H

#include "review/audit/subject.h"

/* Accepts any text file, and checks it if it is a config or a shard index. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_json(const pfmt_subject *subject);

/* Checks a config that is parsed already. Returns only fatal failures. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_settings(const pfmt_subject *subject, json_t *config);

#endif
