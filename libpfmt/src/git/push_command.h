/*
 * What a push can upload, where a manager of hooks has kept git's list of refs to itself. The
 * command line of the `git push` above this process tells it.
 */
#ifndef PFMT_GIT_PUSH_COMMAND_H
#define PFMT_GIT_PUSH_COMMAND_H

#include "core/base/name_set.h"
#include "git/repository.h"

/*
 * Adds refspecs that cover all that the push sends to `remote`; they may cover more. If no such
 * command is running, this adds nothing and clears `is_running`.
 */
PFMT_MUST_CHECK pfmt_status pfmt_push_command_read(pfmt_name_set *refspecs, bool *is_running,
                                                   const pfmt_repository *repo, const char *remote);

#define PFMT_EVERY_REF "refs/*"

#endif
