/* The small text that Git LFS commits in place of a file. */
#ifndef PFMT_MODEL_SOURCE_LFS_POINTER_H
#define PFMT_MODEL_SOURCE_LFS_POINTER_H

#include "core/base/bytes.h"

/* A pointer is shorter than this. */
#define PFMT_LFS_POINTER_LIMIT 1024

typedef enum {
    PFMT_LFS_NO_POINTER,
    PFMT_LFS_POINTER,
    PFMT_LFS_ODD_POINTER, /* git-lfs may accept it, but would not simply write what it names */
} pfmt_lfs_pointer_kind;

typedef struct {
    pfmt_lfs_pointer_kind kind;
    char sha256[65];
    uint64_t size;
} pfmt_lfs_pointer;

pfmt_lfs_pointer pfmt_lfs_pointer_parse(pfmt_bytes blob);

#endif
