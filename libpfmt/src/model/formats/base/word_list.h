/* Lists of names, written as one string of shell patterns with a space after each. */
#ifndef PFMT_MODEL_FORMATS_BASE_WORD_LIST_H
#define PFMT_MODEL_FORMATS_BASE_WORD_LIST_H

#include <stdbool.h>
#include <string.h>

#define PFMT_IDENTIFIER_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"

bool pfmt_word_list_has(const char *list, const char *name);

/* Returns what follows `start` in `text`, or NULL if `text` starts otherwise. */
static inline const char *pfmt_after(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0 ? text + strlen(start) : NULL;
}

#endif
