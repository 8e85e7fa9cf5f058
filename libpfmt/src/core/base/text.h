/* Text as editors and shells save it. */
#ifndef PFMT_CORE_BASE_TEXT_H
#define PFMT_CORE_BASE_TEXT_H

#include "core/base/json.h"

#define PFMT_MAX_LINES 1000000

/* Turns UTF-16 into UTF-8, and drops a byte-order mark. `text` may then lie in `*out`, which the
 * caller frees. */
PFMT_MUST_CHECK pfmt_status pfmt_text_as_utf8(char **out, pfmt_bytes *text, pfmt_error *error);

/* Reads a small file or a pipe as UTF-8. `text` lies in `*out`, which the caller frees in any case.
 */
PFMT_MUST_CHECK pfmt_status pfmt_text_read(void **out, pfmt_bytes *text, const char *path,
                                           size_t limit, pfmt_error *error);

/* Takes the first line off a text. A line ends with LF, CR LF or CR, or with the text. */
pfmt_bytes pfmt_text_take_line(pfmt_bytes *text);

/* The lines of UTF-8 text as an array of strings, without their ends or empty ones at its end. */
PFMT_MUST_CHECK pfmt_status pfmt_text_lines(json_t **out, pfmt_bytes text, pfmt_error *error);

#endif
