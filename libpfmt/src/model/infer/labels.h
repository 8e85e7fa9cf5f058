/* The names of a classifier's classes. */
#ifndef PFMT_MODEL_INFER_LABELS_H
#define PFMT_MODEL_INFER_LABELS_H

#include "core/base/json.h"

/*
 * Reads a file with a name on each line, or with JSON, into an array of strings. Fails unless it
 * names exactly `class_count` classes. A count of 0 is unknown.
 */
PFMT_MUST_CHECK pfmt_status pfmt_labels_read(json_t **out, const char *path, size_t class_count,
                                             pfmt_error *error);

/* Takes an array of names, or an object of names under the numbers 0, 1, 2 and so on. */
PFMT_MUST_CHECK pfmt_status pfmt_labels_from_json(json_t **out, json_t *names, size_t class_count,
                                                  pfmt_error *error);

#endif
