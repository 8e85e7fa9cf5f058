/*
 * One copy of a published file, which may be damaged in ways that make it hard even to read.
 * Sectors that the disk cannot read give zeros, which the decoder takes as erasures. After bytes
 * were inserted or removed, a list of shifts says where the published bytes now lie.
 */
#ifndef PFMT_CORE_CONTAINER_COPY_H
#define PFMT_CORE_CONTAINER_COPY_H

#include "core/base/input.h"
#include "core/base/lock.h"

/* The published bytes from `start` up to the next shift lie `distance` bytes later in the copy. */
typedef struct {
    uint64_t start;
    int64_t distance;
} pfmt_shift;

/* How hard pfmt_copy_realign looks for shifts. */
typedef enum {
    PFMT_EFFORT_NONE,
    PFMT_EFFORT_QUICK, /* leaves out a search that is both slow and unlikely to find anything */
    PFMT_EFFORT_FULL,
} pfmt_effort;

/* A copy points into itself, so it must not be moved. Any thread can read it. */
typedef struct {
    pfmt_input file;
    pfmt_input stored; /* the file as it is, with zeros for bad sectors */

    uint64_t absent_size; /* of sealed files that are missing or too short */

    pfmt_shift *shifts; /* none, or in order and with the first at 0 */
    size_t shift_count;
    pfmt_effort effort; /* what has been spent on finding them */

    atomic_uint_fast64_t unreadable_size;
    pfmt_lock lock;        /* guards the fields below */
    uint8_t *bad_sectors;  /* a bit for each sector, or NULL */
    pfmt_error read_error; /* that of the first bad sector */
} pfmt_copy;

/* Takes ownership of `file`. */
void pfmt_copy_init(pfmt_copy *copy, pfmt_input file);
void pfmt_copy_release(pfmt_copy *copy);

/* Reads a range of the published file through the shifts. Missing bytes are zeros. */
PFMT_MUST_CHECK pfmt_status pfmt_copy_read(const pfmt_copy *copy, pfmt_extent extent, void *bytes,
                                           pfmt_error *error);

/* Reads the range as if it had moved by `distance`. */
PFMT_MUST_CHECK pfmt_status pfmt_copy_read_shifted(const pfmt_copy *copy, pfmt_extent extent,
                                                   int64_t distance, void *bytes,
                                                   pfmt_error *error);

#endif
