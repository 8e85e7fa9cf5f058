/*
 * Shows that a file holds still while it is signed. The kernel sets a file's ctime at each write,
 * and no program can set it back. So a ctime that is the same at the end proves that every read
 * gave the same bytes, once the two ways past it are closed: a write within one tick of the clock,
 * and a write through a mapping that existed before.
 */
#ifndef PFMT_PUBLISH_GATE_STILLNESS_H
#define PFMT_PUBLISH_GATE_STILLNESS_H

#include "model/source/tree.h"

/* Call this before the file is audited. A file that is not on a disk always holds still. */
PFMT_MUST_CHECK pfmt_status pfmt_stillness_begin(bool *has_writer, const pfmt_tree_entry *file,
                                                 pfmt_error *error);

/* Fails if the file is not as it was listed. */
PFMT_MUST_CHECK pfmt_status pfmt_stillness_check_file(const pfmt_tree_entry *file,
                                                      pfmt_error *error);

/* Fails if the tree's folder has gained a file. Other runs may write their .pdm files there. */
PFMT_MUST_CHECK pfmt_status pfmt_stillness_check_folder(const pfmt_tree *tree, pfmt_job *job,
                                                        pfmt_error *error);

#endif
