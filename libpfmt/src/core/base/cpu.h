/* Which SIMD kernels may run. */
#ifndef PFMT_CORE_BASE_CPU_H
#define PFMT_CORE_BASE_CPU_H

#include "core/base/bytes.h"
#include "core/base/error.h"

typedef enum {
    PFMT_CPU_PORTABLE,
    PFMT_CPU_AVX2,   /* with F16C and FMA */
    PFMT_CPU_AVX512, /* F and BW */
} pfmt_cpu_level;

/* The highest level that this CPU runs. */
pfmt_cpu_level pfmt_cpu_detect(void);

/* Whether this CPU has the SHA extensions of x86, which come with no particular level. */
bool pfmt_cpu_detect_sha(void);

/* Returns what was detected, capped by the environment variable PFMT_CPU. */
PFMT_MUST_CHECK pfmt_status pfmt_cpu_choose(pfmt_cpu_level *level, bool *has_sha,
                                            pfmt_error *error);

#endif
