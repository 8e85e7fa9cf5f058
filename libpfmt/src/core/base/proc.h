/* What Linux's /proc tells of other processes. */
#ifndef PFMT_CORE_BASE_PROC_H
#define PFMT_CORE_BASE_PROC_H

#include <stdbool.h>
#include <sys/types.h>

/* Sends a signal to a process, and to those of its descendants that the system lists. */
void pfmt_proc_signal_tree(pid_t process, int signal);

/* Whether the thread has ended, or has a signal of this number that it has yet to take. */
bool pfmt_proc_is_signalled(pid_t thread, int signal);

/* Whether the thread maps a file below this absolute folder, or may do so. */
bool pfmt_proc_may_map(pid_t thread, const char *folder);

#endif
