/* Answers the requests of FUSE, one at a time. */
#ifndef PFMT_MOUNT_FILE_SYSTEM_H
#define PFMT_MOUNT_FILE_SYSTEM_H

#include "mount/tree.h"
#include "mount/windows.h"

#include <pfmt/mount.h>

#include <time.h>

#define FUSE_USE_VERSION 31
#include <fuse3/fuse.h>

/* Decides whether a file may be opened. A zeroed doorman admits everyone. */
typedef struct {
    pfmt_status (*admit)(void *context, pfmt_error *error);
    void (*release)(void *context);
    void *context;
} pfmt_doorman;

typedef struct {
    pfmt_doorman doorman;
    pfmt_mount_tree tree;
    pfmt_file_windows windows;
    char *folder; /* absolute */
    time_t mounted_at;
    _Atomic pid_t requester; /* the thread whose read is being served; or 0 */
    _Atomic double look_at;  /* when to ask next whether that thread was interrupted */
    bool has_told_of_repair;
    pfmt_error last_failure; /* the kernel repeats a read that fails, and one notice is enough */
} pfmt_file_system;

pfmt_file_system *pfmt_mount_file_system(pfmt_mount *mount);

/*
 * Whether Ctrl-C has reached the program that waits for a read. The kernel tells a mount nothing
 * of that, and lets such a program neither handle the signal nor close its files meanwhile.
 */
bool pfmt_file_system_is_interrupted(pfmt_file_system *self);

/* The private data that FUSE passes to these must be a pfmt_file_system. */
extern const struct fuse_operations pfmt_file_system_operations;

#endif
