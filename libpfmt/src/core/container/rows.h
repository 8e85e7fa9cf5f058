/* Writing the payload's rows to their place in a file, with their parity and checks. */
#ifndef PFMT_CORE_CONTAINER_ROWS_H
#define PFMT_CORE_CONTAINER_ROWS_H

#include "core/base/output.h"
#include "core/container/layout.h"
#include "core/ldpc/encoder.h"

typedef struct {
    const pfmt_output *output;
    const pfmt_layout *layout;
    pfmt_encoder *encoder; /* NULL writes the data alone */
} pfmt_row_writer;

/* Writes whole rows, at this extent of the payload. It may be called from any thread. */
PFMT_MUST_CHECK pfmt_status pfmt_rows_write(const pfmt_row_writer *writer, pfmt_extent extent,
                                            const uint8_t *rows, pfmt_error *error);

/* Must hand every row in the extent to pfmt_rows_write, once. */
typedef pfmt_status pfmt_row_source(void *context, pfmt_extent extent, pfmt_error *error);

/* Asks `source` for one group after the other, and adds the redundancy if `encode` is set. */
PFMT_MUST_CHECK pfmt_status pfmt_rows_write_all(pfmt_row_writer *writer, bool encode,
                                                pfmt_row_source *source, void *context,
                                                const pfmt_job *job, pfmt_error *error);

#endif
