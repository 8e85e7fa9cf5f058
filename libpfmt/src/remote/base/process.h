/* Running another program, never through a shell. */
#ifndef PFMT_REMOTE_BASE_PROCESS_H
#define PFMT_REMOTE_BASE_PROCESS_H

#include "remote/base/patience.h"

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

    /* For a program that may wait for a network: it is ended when the patience or the job ends. */
    pfmt_job *job;
    pfmt_patience *patience; /* needed with a job */
    const char *downloads;   /* a pattern for the files whose growth is its progress; or NULL */
} pfmt_process;

/*
 * `code` is the exit code, or 128 plus a signal. It is a failure only if the program cannot start,
 * and then `code` is -1, or if it has to be ended.
 */
PFMT_MUST_CHECK pfmt_status pfmt_process_run(int *code, const pfmt_process *wanted,
                                             pfmt_error *error);

#endif
