/* Finding the files of another model in the folder that one is unpacked into. */
#ifndef PFMT_UNPACK_STALE_FILES_H
#define PFMT_UNPACK_STALE_FILES_H

#include "core/base/name_set.h"
#include "unpack/folder_plan.h"

/*
 * Lists the files in `folder` that are not in the plan, and that a loader could take together with
 * the planned ones, or in their place. Release the set even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_stale_files_list(pfmt_name_set *stale, const char *folder,
                                                  const pfmt_folder_plan *plan, pfmt_error *error);

#endif
