/* Notes on what changed in the tensors of a model that a change replaces. */
#ifndef PFMT_GIT_MODEL_CHANGES_H
#define PFMT_GIT_MODEL_CHANGES_H

#include "git/checker.h"
#include "git/entry_set.h"
#include "git/trees.h"

/* Does nothing unless the options ask for such notes. They never change a verdict. */
PFMT_MUST_CHECK pfmt_status pfmt_describe_model_changes(pfmt_checker *checker,
                                                        const pfmt_entry_set *files,
                                                        const pfmt_git_changes *changes);

#endif
