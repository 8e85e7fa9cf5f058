/*
 * Clears a folder of its old version. All that must go is removed before the first new file comes,
 * so after a kill the folder may lack files, but never has two versions.
 */
#ifndef PFMT_UNPACK_SYNC_H
#define PFMT_UNPACK_SYNC_H

#include "core/base/name_list.h"
#include "core/base/name_map.h"
#include "core/container/reader.h"
#include "unpack/folder_plan.h"
#include "unpack/record.h"

/* Set the first four fields, and zero the rest. A sync that was not started removes nothing. */
typedef struct {
    const char *folder;
    pfmt_reader *reader;
    pfmt_record *record;
    bool force;

    pfmt_name_map planned;         /* the new version's files, and its folders, each with a slash */
    pfmt_name_map leaving;         /* the paths of `removals` */
    struct pfmt_removal *removals; /* a folder comes after what it holds */
    size_t removal_count;
    size_t dropped_count; /* the files that go, and are not replaced */
    pfmt_name_list kept;  /* those that would go, had the user not changed them */
    bool is_locked;
    int lock;
    pfmt_arena arena;
} pfmt_sync;

/*
 * Reads the record, fails unless the folder may get the reader's model, and finds what only the old
 * version has.
 */
PFMT_MUST_CHECK pfmt_status pfmt_sync_start(pfmt_sync *sync, const pfmt_folder_plan *plan,
                                            pfmt_error *error);

/* Whether the path, or one above it, will be removed. */
bool pfmt_sync_frees(const pfmt_sync *sync, const char *path);

/* Adds a file that differs to the removals. Without `force`, it must be as unpack wrote it. */
PFMT_MUST_CHECK pfmt_status pfmt_sync_replace(pfmt_sync *sync, const char *path, pfmt_error *error);

/* Removes nothing if any of the files has changed meanwhile. */
PFMT_MUST_CHECK pfmt_status pfmt_sync_remove(pfmt_sync *sync, pfmt_error *error);
void pfmt_sync_release(pfmt_sync *sync);

#endif
