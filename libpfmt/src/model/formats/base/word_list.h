/* Lists of names, written as one string of shell patterns with a space after each. */
#ifndef PFMT_MODEL_FORMATS_BASE_WORD_LIST_H
#define PFMT_MODEL_FORMATS_BASE_WORD_LIST_H

#include <stdbool.h>

#define PFMT_IDENTIFIER_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"

bool pfmt_word_list_has(const char *list, const char *name);

#endif
