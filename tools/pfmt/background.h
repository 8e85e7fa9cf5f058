/* Going on in the background, after the command has returned to its caller. */
#ifndef PFMT_TOOL_BACKGROUND_H
#define PFMT_TOOL_BACKGROUND_H

#include "failure.h"

/*
 * Forks, and returns only in the child. The parent exits with 0 once the child passes `*link` to
 * background_detach, or else as the child does. No thread may have been started yet.
 */
PFMT_MUST_CHECK pfmt_status background_fork(int *link, pfmt_error *error);

/* Leaves the terminal and the standard streams, and lets the parent exit. */
void background_detach(int link);

/* Writes a line to the system's log. */
void background_log(const char *message);

#endif
