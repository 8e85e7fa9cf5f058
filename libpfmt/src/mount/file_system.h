/* Answers the requests of FUSE, one at a time. */
#ifndef PFMT_MOUNT_FILE_SYSTEM_H
#define PFMT_MOUNT_FILE_SYSTEM_H

#include "mount/tree.h"
#include "mount/windows.h"

#include <time.h>

#define FUSE_USE_VERSION 31
#include <fuse3/fuse.h>

typedef struct {
    pfmt_mount_tree tree;
    pfmt_file_windows windows;
    time_t mounted_at;
    bool has_told_of_repair;
    pfmt_error last_failure; /* the kernel repeats a read that fails, and one notice is enough */
} pfmt_file_system;

/* The private data that FUSE passes to these must be a pfmt_file_system. */
extern const struct fuse_operations pfmt_file_system_operations;

#endif
