/* Asking the person at the terminal for a secret. */
#ifndef PFMT_TOOL_PROMPT_H
#define PFMT_TOOL_PROMPT_H

#include <stdbool.h>
#include <stddef.h>

/* Reads a line without echo. With no terminal, the answer is empty. False if none is given. */
bool prompt_secret(const char *question, char *answer, size_t capacity);

#endif
