/* Short texts for the keys and values in a diff. They are bounded, and never show a secret. */
#ifndef PFMT_REVIEW_DIFF_VALUE_TEXT_H
#define PFMT_REVIEW_DIFF_VALUE_TEXT_H

#include "core/base/json.h"

/* A zeroed text is empty. One that had to be cut ends with "...". */
typedef struct {
    char text[200];
    size_t size;
} pfmt_short_text;

/* These extend a path such as "model.vocab[7]". */
void pfmt_key_text_add_name(pfmt_short_text *key, const char *name);
void pfmt_key_text_add_index(pfmt_short_text *key, size_t index);

/*
 * Writes the value of `key` much as JSON does. Of a long string, it takes the part where `other`
 * starts to differ. `other` may be NULL.
 */
pfmt_short_text pfmt_value_text(const char *key, json_t *value, const json_t *other);

#endif
