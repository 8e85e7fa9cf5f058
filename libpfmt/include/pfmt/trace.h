/* Which deployment a leaked checkpoint came from. */
#ifndef PFMT_TRACE_H
#define PFMT_TRACE_H

#include <pfmt/key.h>
#include <pfmt/runtime.h>

PFMT_BEGIN_DECLS

/* A layout fits if the chance that some unrelated one would do as well is below this. */
#define PFMT_TRACE_THRESHOLD 1e-9

typedef struct pfmt_trace pfmt_trace;

typedef struct pfmt_trace_options {
    size_t struct_size;

    /* Copies made for no deployment are always tried, and so is one that a .pdm here names. */
    const char *const *deployments;
    size_t deployment_count;
    const char *deployment_file; /* with more of them, one on each line */
    uint32_t key_version;        /* default: every version */

    /* As they were given to pfmt_harden, where the original is its source. */
    const char *architecture;
    size_t heads;
    const char *weights;
    const char *state_dict;
    const char *variant;
} pfmt_trace_options;

typedef struct pfmt_trace_layout {
    const char *deployment; /* or NULL */
    uint32_t key_version;
    double agreement;  /* the share of the compared signs that it explains */
    double deviations; /* of unrelated layouts, by which it lies above their mean */
    double chance;     /* that one of as many unrelated layouts as were tried would do as well */
} pfmt_trace_layout;

typedef struct pfmt_trace_info {
    size_t layout_count;
    size_t match_count; /* more than one fits where copies were blended */
    size_t tensor_count;
    size_t sign_count;
    double unrelated_agreement;
    bool is_original; /* whether the leak's channels lie as the original's do */

    /*
     * With a match, 1 less its chance. With none, 1 less the chance of missing a copy in which a
     * quarter of the compared signs were changed. Both are estimates, from a normal tail.
     */
    double confidence;
} pfmt_trace_info;

/*
 * Compares a leak with the layouts that `key` gives a model. `original` is the very source that was
 * hardened, or any .pdm that the key made of it. `leak` is a checkpoint or a .pdm, whoever signed
 * it. Fails with PFMT_ERR_ABSENT if the two have too little in common to tell.
 */
PFMT_MUST_CHECK pfmt_status pfmt_trace_run(pfmt_trace **out, const char *leak, const char *original,
                                           const pfmt_key *key, const pfmt_trace_options *options,
                                           const pfmt_runtime *runtime, pfmt_error *error);

const pfmt_trace_info *pfmt_trace_describe(const pfmt_trace *trace);

/* The layouts that were tried, the best first. NULL past the last. */
const pfmt_trace_layout *pfmt_trace_ranked(const pfmt_trace *trace, size_t rank);

void pfmt_trace_free(pfmt_trace *trace);

PFMT_END_DECLS

#endif
