/*
 * The two ends of a file. Each end holds the header copies and a metadata block, which is the
 * envelope with its error correction.
 */
#ifndef PFMT_CORE_CONTAINER_FRAME_H
#define PFMT_CORE_CONTAINER_FRAME_H

#include "core/base/output.h"
#include "core/container/copy.h"
#include "core/container/envelope.h"
#include "core/container/layout.h"

typedef enum {
    PFMT_FRONT,
    PFMT_BACK,
} pfmt_end;

/*
 * Given a file's first or last bytes, this returns how many bytes from each end a reader needs to
 * open it, or 0 if `end` holds no valid header.
 */
uint64_t pfmt_metadata_reach(const uint8_t end[PFMT_HEADERS_SIZE]);

PFMT_MUST_CHECK pfmt_status pfmt_frame_write(const pfmt_output *output, const pfmt_layout *layout,
                                             const pfmt_envelope *envelope, const pfmt_job *job,
                                             pfmt_error *error);

/* Whether both ends of the file are, byte for byte, what pfmt_frame_write writes. */
PFMT_MUST_CHECK pfmt_status pfmt_frame_compare(bool *intact, const pfmt_input *input,
                                               const pfmt_layout *layout,
                                               const pfmt_envelope *envelope, const pfmt_job *job,
                                               pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_frame_write_gap(const pfmt_output *output,
                                                 const pfmt_layout *layout, pfmt_error *error);

/* Whether the gap holds only zeros. It can be long, so opening a file does not read it. */
PFMT_MUST_CHECK pfmt_status pfmt_frame_compare_gap(bool *intact, const pfmt_input *input,
                                                   const pfmt_layout *layout, pfmt_error *error);

/*
 * Reads the envelope at one end. If the signature does not match, repairs the envelope and verifies
 * it again.
 */
PFMT_MUST_CHECK pfmt_status pfmt_frame_recover(pfmt_envelope *envelope, const pfmt_copy *copy,
                                               pfmt_end end, pfmt_job *job, pfmt_error *error);

/* The same, for an envelope whose place in the copy is known. `envelope` must be empty. */
PFMT_MUST_CHECK pfmt_status pfmt_frame_recover_at(pfmt_envelope *envelope, const pfmt_copy *copy,
                                                  pfmt_extent place, pfmt_job *job,
                                                  pfmt_error *error);

#endif
