/*
 * Showing a .pdm as a folder, through FUSE. The folder is the one that pfmt_unpack would write. It
 * is read-only, and only the user who mounts it can read it. Every byte is verified, and repaired
 * if need be, before it is served; reading what cannot be repaired fails with EIO.
 */
#ifndef PFMT_MOUNT_H
#define PFMT_MOUNT_H

#include <pfmt/reader.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_mount pfmt_mount;

/*
 * Mounts the reader's file on `folder`, which must be empty, and is made if it is missing. Programs
 * that use the folder wait until pfmt_mount_serve runs. Only the mount may use the reader, until it
 * is freed. If the system refuses, libfuse prints its reason to the standard error too.
 */
PFMT_MUST_CHECK pfmt_status pfmt_mount_new(pfmt_mount **out, pfmt_reader *reader,
                                           const char *folder, pfmt_error *error);

/*
 * Serves the folder until it is unmounted, or until the reader's progress callback cancels, and
 * then returns PFMT_OK. The callback runs at least five times a second. Repairs and failed reads
 * become notices. Do not map the folder's files in the serving process: a page fault could then
 * wait for a thread that waits for it.
 */
PFMT_MUST_CHECK pfmt_status pfmt_mount_serve(pfmt_mount *mount, pfmt_error *error);

/* Unmounts the folder, even if it is in use. */
void pfmt_mount_free(pfmt_mount *mount);

PFMT_END_DECLS

#endif
