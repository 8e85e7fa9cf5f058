/* A file that has no path: bytes in memory, or wherever the caller can read them from. */
#ifndef PFMT_BYTE_SOURCE_H
#define PFMT_BYTE_SOURCE_H

#include <pfmt/status.h>

#include <stddef.h>
#include <stdint.h>

PFMT_BEGIN_DECLS

/*
 * Set either `memory` or `read_at`. The library copies the struct and the name, and borrows
 * `memory` and `user`. The source need not be trusted: a reader hands out only the very bytes whose
 * digest it has checked.
 */
typedef struct pfmt_byte_source {
    size_t struct_size;
    const char *name; /* stands for the path in errors; may be NULL */
    uint64_t size;
    const void *memory;

    /*
     * Fills `bytes` with exactly `size` bytes from `offset` on. The range is never empty, and lies
     * within the source. Several threads call this at once, unless pfmt_runtime.threads is 1. On
     * failure, return PFMT_ERR_IO or PFMT_ERR_CANCELLED; you may describe the cause in `error`.
     * If only some bytes are gone for good, as in a bad sector, also set error->flaw to
     * PFMT_FLAW_UNREADABLE: a reader then reads around them, and repairs them.
     */
    pfmt_status (*read_at)(void *user, uint64_t offset, void *bytes, size_t size,
                           pfmt_error *error);
    void *user;
} pfmt_byte_source;

PFMT_END_DECLS

#endif
