/* Computes a guard's parity, and repairs its rows. A row that fails its check is an erasure. */
#ifndef PFMT_CORE_GUARD_STRIPES_H
#define PFMT_CORE_GUARD_STRIPES_H

#include "core/base/job.h"
#include "core/guard/rows.h"

#include <pfmt/guard.h>

/* Computes the checks and the parity of what the regions hold now. */
PFMT_MUST_CHECK pfmt_status pfmt_stripes_encode(const pfmt_rows *rows, const pfmt_job *job,
                                                pfmt_error *error);

typedef struct {
    size_t repaired, lost; /* data rows */
} pfmt_repair_count;

/* Repairs all rows, checks and parity as far as it can. A lost row is counted, and is no failure.
 */
PFMT_MUST_CHECK pfmt_status pfmt_stripes_repair(pfmt_repair_count *count, const pfmt_rows *rows,
                                                const pfmt_guard_options *options,
                                                pfmt_cpu_level cpu, pfmt_error *error);

#endif
