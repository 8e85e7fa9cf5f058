/* Finds what makes Keras run code or read files while it builds a model from its config. */
#ifndef PFMT_REVIEW_AUDIT_KERAS_H
#define PFMT_REVIEW_AUDIT_KERAS_H

#include "review/audit/subject.h"

/* Takes any value of any config. The caller walks the values inside it. */
void pfmt_examine_keras_object(const pfmt_subject *subject, json_t *object);

/*
 * If `config` is the config.json of a preset of KerasHub, runs `check` on the preset's other
 * configs, whose names are not those of configs elsewhere.
 */
PFMT_MUST_CHECK pfmt_status pfmt_examine_keras_preset(const pfmt_subject *subject,
                                                      const json_t *config,
                                                      pfmt_check_function *check);

#endif
