/* How a long operation runs and reports. Nothing here changes its result. */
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

    /* Told how many bytes of a stage are done. Returning false cancels the operation. */
    bool (*progress)(void *user, const char *stage, uint64_t done, uint64_t total);

    /* Told what a person should know, such as what was left out. The text can quote the input. */
    void (*notice)(void *user, const char *message);

    void *user;
} pfmt_runtime;

#endif
