/* A diff of files that have no path. */
#ifndef PFMT_REVIEW_DIFF_DIFF_H
#define PFMT_REVIEW_DIFF_DIFF_H

#include "core/base/input.h"

#include <pfmt/diff.h>

/* Like pfmt_diff_run, for two versions of the file `name`. No other file is at hand for either. */
PFMT_MUST_CHECK pfmt_status pfmt_diff_inputs(pfmt_diff **out, const char *name,
                                             const pfmt_input *before, const pfmt_input *after,
                                             const pfmt_runtime *runtime, pfmt_error *error);

#endif
