/* Writes the payload's rows to a file, with their parity and row checksums. */
#ifndef PFMT_CORE_CONTAINER_ROWS_H
#define PFMT_CORE_CONTAINER_ROWS_H

#include "core/base/output.h"
#include "core/container/layout.h"
#include "core/ldpc/encoder.h"

typedef struct {
    const pfmt_output *output;
    const pfmt_layout *layout;
    pfmt_encoder *encoder; /* NULL if only the data rows are written */
} pfmt_row_writer;

/* Writes whole rows at this extent of the payload. Any thread may call this function. */
PFMT_MUST_CHECK pfmt_status pfmt_rows_write(const pfmt_row_writer *writer, pfmt_extent extent,
                                            const uint8_t *rows, pfmt_error *error);

/* A row source must pass every row in the extent to pfmt_rows_write exactly once. */
typedef pfmt_status pfmt_row_source(void *context, pfmt_extent extent, pfmt_error *error);

/* Calls `source` for each group in order. Also writes parity and checksums if `encode` is set. */
PFMT_MUST_CHECK pfmt_status pfmt_rows_write_all(pfmt_row_writer *writer, bool encode,
                                                pfmt_row_source *source, void *context,
                                                const pfmt_job *job, pfmt_error *error);

#endif
