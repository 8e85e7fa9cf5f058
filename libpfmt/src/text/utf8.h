/* Text that must be UTF-8. */
#ifndef PFMT_TEXT_UTF8_H
#define PFMT_TEXT_UTF8_H

#include "core/base/json.h"

#define PFMT_MAX_LINES 1000000

/* Whether JSON can hold this text: UTF-8 with no NUL. */
bool pfmt_is_text(pfmt_bytes text);

/* Splits UTF-8 text into an array of strings. Drops line endings and trailing empty lines. */
PFMT_MUST_CHECK pfmt_status pfmt_text_lines(json_t **out, pfmt_bytes text, pfmt_error *error);

#endif
