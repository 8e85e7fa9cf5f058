/* Detects files that have a model's name but not its content, as after a failed download. */
#ifndef PFMT_CORE_BASE_PLACEHOLDER_H
#define PFMT_CORE_BASE_PLACEHOLDER_H

#include "core/base/input.h"

/* Fails with PFMT_ERR_ABSENT if the file is empty, a Git LFS pointer or a web page. */
PFMT_MUST_CHECK pfmt_status pfmt_refuse_placeholder(const pfmt_input *input, pfmt_error *error);

#endif
