/* A diff as text for a terminal. */
#ifndef PFMT_TOOL_SHOW_DIFF_H
#define PFMT_TOOL_SHOW_DIFF_H

#include "session.h"

/* Shows run->diff, whose entry run->report must hold. */
void show_diff(session *run);

#endif
