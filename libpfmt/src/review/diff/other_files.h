/* Compares the files of two models that were not compared as weights: JSON by keys, others by
 * bytes. */
#ifndef PFMT_REVIEW_DIFF_OTHER_FILES_H
#define PFMT_REVIEW_DIFF_OTHER_FILES_H

#include "review/diff/content.h"
#include "review/diff/operand.h"

/* Adds the number of files that it has looked at to `count`. */
PFMT_MUST_CHECK pfmt_status pfmt_other_files_compare(pfmt_content_changes *list, size_t *count,
                                                     const pfmt_operand operands[2], pfmt_job *job,
                                                     pfmt_error *error);

#endif
