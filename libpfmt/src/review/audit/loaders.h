/* What a config can have each loader run or read. config.c and yaml.c walk the configs. */
#ifndef PFMT_REVIEW_AUDIT_LOADERS_H
#define PFMT_REVIEW_AUDIT_LOADERS_H

#include "review/audit/subject.h"

/* hub_configs.c: the settings of Hugging Face's libraries that name code or other files. */

/* Whether a member of an object in the file `name` has a loader run other code than its own. */
bool pfmt_hub_setting_runs_code(const char *name, const json_t *object, const char *key,
                                unsigned depth);

/* Checks the paths in a whole config. Returns only fatal failures. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_hub_paths(const pfmt_subject *subject, json_t *config);

/* components.c: the libraries from which diffusers loads a pipeline's classes without running a
 * model's code. */

/* `name` is the first of the two strings that model_index.json has for a component. */
bool pfmt_is_diffusers_library(const char *name);

/* keras.c: finds what makes Keras run code or read files while it builds a model from its config.
 */

/* Takes any value of any config. The caller walks the values inside it. */
void pfmt_examine_keras_object(const pfmt_subject *subject, json_t *object);

/*
 * If `config` is the config.json of a preset of KerasHub, runs `check` on the preset's other
 * configs, whose names are not those of configs elsewhere.
 */
PFMT_MUST_CHECK pfmt_status pfmt_examine_keras_preset(const pfmt_subject *subject,
                                                      const json_t *config,
                                                      pfmt_check_function *check);

/* mlflow.c: MLflow's model folders. */

/* Whether a text file of this name tells MLflow what to import or load. */
bool pfmt_is_mlflow_name(const char *path);

PFMT_MUST_CHECK pfmt_status pfmt_examine_mlflow(const pfmt_subject *subject);

/* spacy_config.c: the config.cfg of a spaCy pipeline. */

/* Accepts any config.cfg, and checks it if it is spaCy's. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_spacy_config(const pfmt_subject *subject);

/* targets.c: judges the functions and classes that a config has its loader call. */

/*
 * Each function returns whether it judged a name. A source tree has configs of its own code, so
 * there only what is known to be dangerous counts.
 */

/* Judges a dotted name. If it may be no import at all, only a dangerous one counts. */
bool pfmt_examine_target(const pfmt_subject *subject, const char *name, bool is_certain);

/* Judges what one object of JSON or YAML names, as in "_target_", but not the objects in it. */
bool pfmt_examine_targets(const pfmt_subject *subject, const json_t *object);

#endif
