/* Adds the parity and the row checksums to a file. */
#ifndef PFMT_CORE_CONTAINER_PARITY_H
#define PFMT_CORE_CONTAINER_PARITY_H

#include "core/base/job.h"
#include "core/base/output.h"
#include "core/container/layout.h"

/* The output must hold all the data rows already. Reports progress as a stage of its own. */
PFMT_MUST_CHECK pfmt_status pfmt_parity_write(const pfmt_output *output, const pfmt_layout *layout,
                                              pfmt_job *job, pfmt_error *error);

/* The same for data rows that lie elsewhere: in `data`, from `offset` on. */
PFMT_MUST_CHECK pfmt_status pfmt_parity_write_from(const pfmt_output *output,
                                                   const pfmt_layout *layout,
                                                   const pfmt_input *data, uint64_t offset,
                                                   pfmt_job *job, pfmt_error *error);

#endif
