/* The progress bar, and stopping cleanly at a signal. */
#ifndef PFMT_TOOL_PROGRESS_H
#define PFMT_TOOL_PROGRESS_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    bool enabled;
    bool drawn;
    double drawn_at;

    /* The current stage, from which the speed follows. */
    const char *stage;
    uint64_t total, done;
    double started_at;
    uint64_t done_at_start;
} progress_bar;

/* Also makes SIGINT, SIGTERM and SIGHUP cancel the work. A second one ends the program at once. */
void progress_start(progress_bar *bar, bool wanted);

/* Returns false once a signal has come. */
bool progress_update(progress_bar *bar, const char *stage, uint64_t done, uint64_t total);
bool progress_is_interrupted(void);

/* Makes room for a line of text. */
void progress_clear(progress_bar *bar);

/* If a signal has come, dies of it, so that a shell's loop stops too. */
void progress_obey_signal(void);

#endif
