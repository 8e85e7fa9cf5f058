/* Reads text in the encodings and line endings that editors and shells produce. */
#ifndef PFMT_CORE_BASE_TEXT_H
#define PFMT_CORE_BASE_TEXT_H

#include "core/base/json.h"

/*
 * Drops a byte-order mark, and converts the text to UTF-8 if the mark is that of UTF-16. After a
 * conversion, `text` points into `*out`, which the caller frees.
 */
PFMT_MUST_CHECK pfmt_status pfmt_text_as_utf8(char **out, pfmt_bytes *text, pfmt_error *error);

/*
 * Reads a small file or a pipe as UTF-8. `text` points into `*out`, which the caller frees even on
 * failure.
 */
PFMT_MUST_CHECK pfmt_status pfmt_text_read(void **out, pfmt_bytes *text, const char *path,
                                           size_t limit, pfmt_error *error);

/* Removes and returns the first line. A line ends at LF, CR LF, CR or the end of the text. */
pfmt_bytes pfmt_text_take_line(pfmt_bytes *text);

#endif
