/* Showing text that came from a file or a user, so that it can only ever be text. */
#ifndef PFMT_TOOL_TEXT_H
#define PFMT_TOOL_TEXT_H

#include <pfmt/describe.h>

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* Formats one line, and writes it as pfmt_text_write does. */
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

/* Whether the stream shows colour, and NO_COLOR is not set. */
bool text_has_colour(FILE *stream);

/* Writes a word of our own, in colour if the stream has colour. */
void text_write_coloured(FILE *stream, colour ink, const char *word);

/* A JSON string, with U+FFFD for each byte that is not UTF-8. NULL gives null. */
json_t *text_json(const char *text);

static inline const char *text_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

#endif
