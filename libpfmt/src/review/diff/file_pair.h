/* Compares one file of weights with its counterpart, and adds the changes to a diff. */
#ifndef PFMT_REVIEW_DIFF_FILE_PAIR_H
#define PFMT_REVIEW_DIFF_FILE_PAIR_H

#include "review/diff/content.h"
#include "review/diff/operand.h"

struct pfmt_diff {
    pfmt_arena arena; /* for the descriptions of the tensors */
    pfmt_change *changes;
    size_t count;
    pfmt_change_kind kind; /* of the tensors */
    pfmt_content_changes content;
};

typedef struct {
    pfmt_diff *diff;
    pfmt_job job;
    pfmt_operand operands[2];
    pfmt_name_list uncompared; /* files and members that may hold weights but were not compared */
    size_t compared_count;
    bool weights_only;
    pfmt_error *error;
} pfmt_diff_state;

/*
 * One of the files may be NULL. A network's file must be readable as tensors. Other files fall back
 * to a byte comparison.
 */
PFMT_MUST_CHECK pfmt_status pfmt_file_pair_compare(pfmt_diff_state *self, pfmt_weights_file *before,
                                                   pfmt_weights_file *after);

/*
 * An extra weight file on one side is often the same model in another format. The file is listed as
 * not compared unless it proves to be a copy of `original`, which may be NULL. That test is slow,
 * so it runs only while no other difference is known.
 */
PFMT_MUST_CHECK pfmt_status pfmt_file_pair_check_copy(pfmt_diff_state *self, int side,
                                                      pfmt_weights_file *file,
                                                      pfmt_weights_file *original);

/* Compares the files that no pair of weights covers, and adds their number to `count`. */
PFMT_MUST_CHECK pfmt_status pfmt_other_files_compare(pfmt_content_changes *list, size_t *count,
                                                     const pfmt_operand operands[2], pfmt_job *job,
                                                     pfmt_error *error);

#endif
