/* The settings with which a config makes a loader run code. */
#ifndef PFMT_REVIEW_AUDIT_CONFIG_H
#define PFMT_REVIEW_AUDIT_CONFIG_H

#include "review/audit/subject.h"

/* Takes any text, which may be a config or an index of shards. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_json(const pfmt_subject *subject);

#endif
