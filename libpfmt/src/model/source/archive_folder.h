/* Presents an archive of a model's folder as a tree of files. */
#ifndef PFMT_MODEL_SOURCE_ARCHIVE_FOLDER_H
#define PFMT_MODEL_SOURCE_ARCHIVE_FOLDER_H

#include "model/source/tree.h"

/*
 * Lists the files, and strips the leading folders that all visible ones share. Hidden files within
 * those folders are listed only for PFMT_TREE_CONTENT. Links are followed within the archive. A
 * name or link that leads out of the archive is refused. Sets `is_stream` if the input is a single
 * compressed file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_archive_folder_read(pfmt_tree *tree, bool *is_stream,
                                                     const pfmt_input *input, pfmt_spill *spill,
                                                     pfmt_job *job, pfmt_error *error);

#endif
