/* The config.cfg of a spaCy pipeline. */
#ifndef PFMT_REVIEW_AUDIT_SPACY_CONFIG_H
#define PFMT_REVIEW_AUDIT_SPACY_CONFIG_H

#include "review/audit/subject.h"

/* Accepts any config.cfg, and checks it if it is spaCy's. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_spacy_config(const pfmt_subject *subject);

#endif
