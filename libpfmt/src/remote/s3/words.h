/*
 * Splitting a line as Python's shlex does, and so as AWS's tools do. popt would drop an empty word
 * and keep a doubled backslash, and wordexp would expand variables and patterns.
 */
#ifndef PFMT_REMOTE_S3_WORDS_H
#define PFMT_REMOTE_S3_WORDS_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    const char *list[256]; /* ends with NULL */
    size_t count;
    char text[16384];
} pfmt_words;

/* Returns false if a quote or an escape is left open, or if the line is too long. */
bool pfmt_words_split(pfmt_words *words, const char *line);

#endif
