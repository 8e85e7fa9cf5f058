/* Running the program that $PFMT names, as a user would. */
#ifndef PFMT_TESTS_PROGRAM_H
#define PFMT_TESTS_PROGRAM_H

#include "support/files.h"

typedef struct {
    int code; /* 128 and up for a signal */
    const char *out;
    const char *err;
} outcome;

/* Runs a line of the shell in which `pfmt` is that program. */
outcome shell(const char *line);

/* Runs it, and fails unless it exits with this code. */
#define assert_exits(code, line) check_exit(code, line, __FILE__, __LINE__)
outcome check_exit(int code, const char *command, const char *file, int line);

/* A part of a JSON text, named as in "files/0/verdict", as compact JSON. */
const char *json_at(const char *text, const char *path);

/* The value that `path` names below `root`, or NULL. */
json_t *json_find(json_t *root, const char *path);

#endif
