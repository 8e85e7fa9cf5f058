/* Running another program, never through a shell. */
#ifndef PFMT_REMOTE_BASE_PROCESS_H
#define PFMT_REMOTE_BASE_PROCESS_H

#include "failure.h"

typedef struct {
    const char *const *words; /* the first is sought on the PATH; the last is NULL */
    const char *input;        /* all of its standard input; NULL leaves it ours */
    char *output;             /* receives the start of its standard output; NULL leaves it ours */
    size_t capacity;
} process;

/* `code` is its exit code, or 128 plus a signal. It fails only if the program cannot be started. */
PFMT_MUST_CHECK pfmt_status process_run(int *code, const process *wanted, pfmt_error *error);

#endif
