/* Running another program, never through a shell. */
#ifndef PFMT_REMOTE_BASE_PROCESS_H
#define PFMT_REMOTE_BASE_PROCESS_H

#include "core/base/error.h"

typedef struct {
    /* The program, found on the PATH, and its arguments. The list ends with NULL. */
    const char *const *words;
    const char *input; /* its whole standard input; with NULL it inherits ours */
    char *output;      /* receives the start of its standard output; with NULL it inherits ours */
    size_t capacity;

    /* Instead of `output`: all of the standard output, with a NUL after it, for the caller to free.
     */
    char **whole_output;
    size_t *whole_size;
    bool discards_output;

    char *messages; /* receives the start of its standard error; with NULL it inherits ours */
    size_t message_capacity;
    const char *const *hidden_variables; /* left out of its environment; NULL or ends with NULL */
} pfmt_process;

/* `code` is the exit code, or 128 plus a signal. Only a program that cannot start is a failure. */
PFMT_MUST_CHECK pfmt_status pfmt_process_run(int *code, const pfmt_process *wanted,
                                             pfmt_error *error);

#endif
