/* The signatures of a policy's publishers, on the files of one tree (docs/signatures.md). */
#ifndef PFMT_GIT_SIGNATURE_CHECK_H
#define PFMT_GIT_SIGNATURE_CHECK_H

#include "git/file_check.h"

/* Adds an entry for each signature, present or missing, whose verdict the changes can alter. */
PFMT_MUST_CHECK pfmt_status pfmt_check_signatures(const pfmt_file_check *wanted,
                                                  const pfmt_git_changes *changes);

#endif
