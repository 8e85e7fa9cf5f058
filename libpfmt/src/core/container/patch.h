/*
 * The decoder's corrections to one group of rows. Only the stripes that are wanted get decoded. The
 * caller must verify the corrected bytes.
 */
#ifndef PFMT_CORE_CONTAINER_PATCH_H
#define PFMT_CORE_CONTAINER_PATCH_H

#include "core/base/job.h"
#include "core/base/output.h"
#include "core/container/copy.h"
#include "core/container/layout.h"

/* A coded block. The corrections are to the first copy, and the others lend the rows that it lacks.
 */
typedef struct {
    const pfmt_copy *copies;
    size_t copy_count;
    const pfmt_interleaver *interleaver;
    uint64_t rows_offset;
    uint64_t checks_offsets[PFMT_CHECKSUM_COPIES];
} pfmt_block;

typedef enum {
    PFMT_ROW_NOT_DECODED,
    PFMT_ROW_AS_STORED,
    PFMT_ROW_CORRECTED,
    PFMT_ROW_SUSPECT,
} pfmt_row_state;

typedef struct pfmt_stripe_patch pfmt_stripe_patch;

/* A zeroed patch is empty. A patch can point into itself, so it must not be moved. */
typedef struct {
    pfmt_block block;
    pfmt_group group;
    pfmt_stripe_patch **stripes; /* NULL for each that has not been decoded */
    bool has_decoded;

    /*
     * A group that spans a whole file can have more corrected rows than fit in memory. If
     * `may_spill` is set, those go to `spill`, or to a scratch file if that is NULL.
     */
    pthread_mutex_t lock;
    bool may_spill;
    const pfmt_output *spill;
    pfmt_output scratch;
    uint64_t memory_size;
} pfmt_patch;

/* Releases the previous content of `patch`, and starts an empty patch for a group. */
PFMT_MUST_CHECK pfmt_status pfmt_patch_start(pfmt_patch *patch, const pfmt_block *block,
                                             uint64_t group, pfmt_error *error);

/* The same, for the block of a file's payload. */
PFMT_MUST_CHECK pfmt_status pfmt_patch_start_payload(pfmt_patch *patch, const pfmt_copy *copies,
                                                     size_t copy_count, const pfmt_layout *layout,
                                                     uint64_t group, pfmt_error *error);
void pfmt_patch_release(pfmt_patch *patch);

/* Forgets all that was decoded, if the corrected rows take much memory. */
void pfmt_patch_trim(pfmt_patch *patch);

/* Ranges of data rows, each of which is useful only as a whole. */
typedef struct {
    const pfmt_extent *ranges;
    size_t count;
    bool trusts_checksums; /* a stripe is decoded only for a row that fails its checksum */
} pfmt_patch_request;

/*
 * Decodes the stripes of the ranges, but no more for a range that is found to be lost. `has_grown`
 * is false if there was nothing new to decode.
 */
PFMT_MUST_CHECK pfmt_status pfmt_patch_decode(bool *has_grown, pfmt_patch *patch,
                                              pfmt_patch_request request, pfmt_job *job,
                                              pfmt_error *error);

/* Whether one of these rows is still wrong in a stripe that could not be decoded. */
bool pfmt_patch_has_lost(const pfmt_patch *patch, pfmt_extent rows);

/* Corrects a range of the data rows in place. `bytes` holds it as read from the first copy. */
PFMT_MUST_CHECK pfmt_status pfmt_patch_apply(const pfmt_patch *patch, pfmt_extent extent,
                                             uint8_t *bytes, pfmt_error *error);

pfmt_row_state pfmt_patch_row_state(const pfmt_patch *patch, uint64_t row);

/* Whether the stripes of these rows were all decoded to valid codewords. */
bool pfmt_patch_is_consistent(const pfmt_patch *patch, pfmt_extent rows);

#endif
