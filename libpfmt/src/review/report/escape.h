/* Writing text that came from a file or a user, so that it can only ever be text. */
#ifndef PFMT_REVIEW_REPORT_ESCAPE_H
#define PFMT_REVIEW_REPORT_ESCAPE_H

#include "core/base/json.h"

#include <pfmt/describe.h>

/* Like pfmt_text_write, and each ASCII character with an entry in `escapes` is replaced by it. */
void pfmt_text_write_escaped(FILE *stream, const char *text, const char *const escapes[128]);

/* Writes HTML or XML. Each % in `markup` takes a string, which becomes text or a quoted value. */
void pfmt_text_write_markup(FILE *stream, const char *markup, ...);

/* A JSON string, with U+FFFD for each byte that is not UTF-8. NULL gives JSON's null. */
json_t *pfmt_json_lossy_string(const char *text);

/* A line that is put together piece by piece. What does not fit is cut off. */
typedef struct {
    char text[2048];
} pfmt_line;

PFMT_PRINTF(2, 3) void pfmt_line_add(pfmt_line *line, const char *format, ...);

#endif
