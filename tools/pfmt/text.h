/* Showing text that came from a file or a user, so that it can only ever be text. */
#ifndef PFMT_TOOL_TEXT_H
#define PFMT_TOOL_TEXT_H

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* Writes text with control characters, direction marks and invalid UTF-8 as escapes. */
void text_write(FILE *stream, const char *text);

/* The same, and each ASCII character that has an entry in `escapes` is written as that. */
void text_write_escaped(FILE *stream, const char *text, const char *const escapes[128]);

/* Writes HTML or XML. Each % in `markup` takes a string, which can only be text or a quoted value.
 */
void text_markup(FILE *stream, const char *markup, ...);

/* Formats one line, and writes it as text_write does. */
PRINTF_LIKE(2) void text_line(FILE *stream, const char *format, ...);
__attribute__((format(printf, 2, 0))) void text_line_from(FILE *stream, const char *format,
                                                          va_list arguments);

/* Whether the stream is a terminal that can move its cursor. */
bool text_is_terminal(FILE *stream);

typedef enum {
    COLOUR_PLAIN = 39,
    COLOUR_RED = 31,
    COLOUR_GREEN = 32,
    COLOUR_YELLOW = 33,
} colour;

/* Writes a word of our own, in colour if the stream shows it and NO_COLOR is not set. */
void text_write_coloured(FILE *stream, colour ink, const char *word);

/* A JSON string, with U+FFFD for each byte that is not UTF-8. NULL gives null. */
json_t *text_json(const char *text);

typedef struct {
    char text[32];
} short_text;

/* Such as "312 bytes" or "1.4 GiB". */
short_text text_size(uint64_t size);

static inline const char *text_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

#endif
