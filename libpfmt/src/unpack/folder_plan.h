/* The folder that a .pdm stands for: its files, and where each of their bytes comes from. */
#ifndef PFMT_UNPACK_FOLDER_PLAN_H
#define PFMT_UNPACK_FOLDER_PLAN_H

#include "core/base/memory.h"
#include "core/base/name_set.h"
#include "core/container/contents.h"

/* A range of a file. It holds a made header, a tensor's values, or else bytes of the payload. */
typedef struct {
    pfmt_extent place;
    const uint8_t *header;
    const pfmt_stored_tensor *tensor;
    uint64_t payload_offset;
} pfmt_segment;

typedef struct {
    const char *path;
    bool executable;
    uint64_t size;
    pfmt_segment *segments; /* in the order in which they are read fastest; none is empty */
    size_t segment_count;
} pfmt_planned_file;

/* The plan borrows from the contents. A zeroed plan is empty. */
typedef struct {
    pfmt_planned_file *files;
    size_t file_count;
    pfmt_arena arena;
} pfmt_folder_plan;

/* Release the plan even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_folder_plan_make(pfmt_folder_plan *plan,
                                                  const pfmt_contents *contents, pfmt_error *error);
void pfmt_folder_plan_release(pfmt_folder_plan *plan);

/*
 * Lists the files in `folder` that are not in the plan, and that a loader could take together with
 * the planned ones, or in their place. Release the set even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_stale_files_list(pfmt_name_set *stale, const char *folder,
                                                  const pfmt_folder_plan *plan, pfmt_error *error);

#endif
