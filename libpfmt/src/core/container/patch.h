/* The decoder's corrections to one group of rows. The caller must verify the corrected bytes. */
#ifndef PFMT_CORE_CONTAINER_PATCH_H
#define PFMT_CORE_CONTAINER_PATCH_H

#include "core/base/input.h"
#include "core/base/job.h"
#include "core/ldpc/decoder.h"

typedef struct {
    const pfmt_input *input;
    const pfmt_interleaver *interleaver;
    uint64_t rows_offset;
    uint64_t checks_offsets[PFMT_CHECKSUM_COPIES];
} pfmt_block;

typedef enum {
    PFMT_ROW_AS_STORED,
    PFMT_ROW_CORRECTED,
    PFMT_ROW_SUSPECT,
} pfmt_row_state;

/* A zeroed patch is empty. */
typedef struct {
    pfmt_group group;
    size_t row_size;
    uint8_t *states; /* a pfmt_row_state for each data row of the group */
    uint8_t *rows;   /* only rows that changed are filled in, so only they take memory */
    bool consistent; /* the patched group consists of valid codewords */
} pfmt_patch;

/* Releases the previous content of `patch`, and decodes a group into it. */
PFMT_MUST_CHECK pfmt_status pfmt_patch_make(pfmt_patch *patch, const pfmt_block *block,
                                            uint64_t group, const pfmt_job *job, pfmt_error *error);

/* Corrects `count` data rows of the group in place. `rows` holds them as read from the file. */
void pfmt_patch_apply(const pfmt_patch *patch, uint64_t first_row, size_t count, uint8_t *rows);

void pfmt_patch_release(pfmt_patch *patch);

#endif
