/* Threads and callbacks for long operations. These settings never change an operation's result. */
#ifndef PFMT_RUNTIME_H
#define PFMT_RUNTIME_H

#include <pfmt/status.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PFMT_MAX_THREADS 256

/* The callbacks are optional. They may run on any thread, but never on two at once. */
typedef struct pfmt_runtime {
    size_t struct_size;
    size_t threads; /* default: the CPUs that the process may use, up to 16 */

    /* Receives the number of bytes done in a stage. Return false to cancel the operation. */
    bool (*progress)(void *user, const char *stage, uint64_t done, uint64_t total);

    /* Receives messages for the user, such as what was left out. A message can quote the input. */
    void (*notice)(void *user, const char *message);

    void *user;

    /* Another thread, or a signal handler, sets this to cancel every operation that uses it. */
    const volatile bool *stop;
} pfmt_runtime;

#endif
