/* Compares weights whose format is not read, byte for byte. */
#ifndef PFMT_REVIEW_DIFF_FILE_BYTES_H
#define PFMT_REVIEW_DIFF_FILE_BYTES_H

#include "model/source/tree.h"

/*
 * Compares two files, and then those that they refer to. Of those, one that only a single tree has
 * makes a difference.
 */
PFMT_MUST_CHECK pfmt_status pfmt_files_equal(bool *are_equal, const pfmt_tree *const trees[2],
                                             const char *const names[2], pfmt_job *job,
                                             pfmt_error *error);

#endif
