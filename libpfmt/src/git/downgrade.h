/* A model's key version may not go down. */
#ifndef PFMT_GIT_DOWNGRADE_H
#define PFMT_GIT_DOWNGRADE_H

#include "git/checker.h"
#include "git/entry_set.h"
#include "git/trees.h"

/* Compares each .pdm among `files` with the files of the base that the changes replace or remove.
 */
PFMT_MUST_CHECK pfmt_status pfmt_check_downgrades(pfmt_checker *checker,
                                                  const pfmt_entry_set *files,
                                                  const pfmt_git_changes *changes,
                                                  const git_oid *base);

#endif
