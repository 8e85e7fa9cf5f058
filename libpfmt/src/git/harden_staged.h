/* The opt-in hook that hardens the checkpoints that the policy lists, and stages the results. */
#ifndef PFMT_GIT_HARDEN_STAGED_H
#define PFMT_GIT_HARDEN_STAGED_H

#include "session.h"

/* The working folder is the top of the work tree, as it is for a hook. */
PFMT_MUST_CHECK pfmt_status rehardening_run(session *run);

#endif
