/* Running another program, never through a shell. */
#ifndef PFMT_REMOTE_BASE_PROCESS_H
#define PFMT_REMOTE_BASE_PROCESS_H

#include "core/base/error.h"

typedef struct {
    const char *const
        *words;        /* the program, found on the PATH, and its arguments; ends with NULL */
    const char *input; /* its whole standard input; with NULL it inherits ours */
    char *output;      /* receives the start of its standard output; with NULL it inherits ours */
    size_t capacity;
} pfmt_process;

/* `code` is the exit code, or 128 plus a signal. Only a program that cannot start is a failure. */
PFMT_MUST_CHECK pfmt_status pfmt_process_run(int *code, const pfmt_process *wanted,
                                             pfmt_error *error);

#endif
