/* The opt-in hook that hardens the checkpoints that the policy lists, and stages the results. */
#ifndef PFMT_TOOL_REHARDENING_H
#define PFMT_TOOL_REHARDENING_H

#include "session.h"

/* The working folder is the top of the work tree, as it is for a hook. */
PFMT_MUST_CHECK pfmt_status rehardening_run(session *run);

#endif
