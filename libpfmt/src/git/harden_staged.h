/* The opt-in hook that hardens the checkpoints that the policy lists, and stages the results. */
#ifndef PFMT_GIT_HARDEN_STAGED_H
#define PFMT_GIT_HARDEN_STAGED_H

#include "git/checker.h"

/* Runs `program harden`. The working folder must be the top of the work tree, as it is for a hook.
 */
PFMT_MUST_CHECK pfmt_status pfmt_harden_staged(pfmt_checker *checker, const char *program);

#endif
