/* Compares files byte for byte. */
#ifndef PFMT_REVIEW_DIFF_FILE_BYTES_H
#define PFMT_REVIEW_DIFF_FILE_BYTES_H

#include "model/source/tree.h"

PFMT_MUST_CHECK pfmt_status pfmt_inputs_equal(bool *are_equal, const pfmt_input inputs[2],
                                              pfmt_job *job, pfmt_error *error);

/*
 * Compares two files, and then the files that they refer to, such as shards. A referenced file that
 * exists in only one tree counts as a difference.
 */
PFMT_MUST_CHECK pfmt_status pfmt_files_equal(bool *are_equal, const pfmt_tree *const trees[2],
                                             const char *const names[2], pfmt_job *job,
                                             pfmt_error *error);

#endif
