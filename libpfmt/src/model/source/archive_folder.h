/* An archive of a model's folder, seen as that folder. */
#ifndef PFMT_MODEL_SOURCE_ARCHIVE_FOLDER_H
#define PFMT_MODEL_SOURCE_ARCHIVE_FOLDER_H

#include "model/source/tree.h"

/*
 * Lists the visible files, without the folder that wraps them all. Links are followed within the
 * archive. A name or a link that leads out of it is refused. `is_stream` tells whether this was
 * one compressed file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_archive_folder_read(pfmt_tree *tree, bool *is_stream,
                                                     const pfmt_input *input, pfmt_spill *spill,
                                                     pfmt_job *job, pfmt_error *error);

#endif
