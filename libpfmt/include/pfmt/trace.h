/*
 * Finds which deployment a leaked checkpoint came from. A layout is the channel order that keyed
 * channel reparameterization (KCR) gives one deployment under one key version.
 */
#ifndef PFMT_TRACE_H
#define PFMT_TRACE_H

#include <pfmt/key.h>
#include <pfmt/runtime.h>

PFMT_BEGIN_DECLS

/* A layout matches if its `chance` is below this threshold. */
#define PFMT_TRACE_THRESHOLD 1e-9

typedef struct pfmt_trace pfmt_trace;

typedef struct pfmt_trace_options {
    size_t struct_size;

    /*
     * The deployments to try. Copies made without a deployment are always tried, and so is the
     * deployment that the leak or the original names if it is a .pdm.
     */
    const char *const *deployments;
    size_t deployment_count;
    const char *deployment_file; /* more deployments: one per line, a table, or JSON */
    uint32_t key_version;        /* default: every version */

    /* If `original` is the source of pfmt_harden, set these as they were set for that call. */
    const char *architecture;
    size_t heads;
    const char *weights;
    const char *state_dict;
    const char *variant;
} pfmt_trace_options;

typedef struct pfmt_trace_layout {
    const char *deployment; /* or NULL */
    uint32_t key_version;
    double agreement; /* the share of the compared signs that this layout explains */
    /* How far `agreement` is above the mean of unrelated layouts, in standard deviations. */
    double deviations;
    /*
     * The probability that an unrelated layout would do as well, given the number of layouts tried.
     */
    double chance;
} pfmt_trace_layout;

typedef struct pfmt_trace_info {
    size_t layout_count;
    size_t match_count; /* several layouts match if copies were blended */
    size_t tensor_count;
    size_t sign_count;
    double unrelated_agreement;
    bool is_original; /* whether the leak's channels are in the original's order */

    /*
     * With a match, this is 1 minus the best layout's `chance`. With no match, it is 1 minus the
     * probability of missing a copy in which a quarter of the compared signs were changed. Both are
     * estimates from the tail of a normal distribution.
     */
    double confidence;
} pfmt_trace_info;

/*
 * Compares a leak with the layouts that `key` gives a model. `original` is the exact source that
 * was hardened, or any .pdm that `key` made from that source. `leak` is a checkpoint, or a .pdm
 * from any signer, and may have been hardened with `move_hidden` or without. If no layout matches,
 * this fails with PFMT_ERR_ABSENT where that says nothing: no deployment was named, the number of
 * heads is not known, or the two have too little in common to tell layouts apart.
 */
PFMT_MUST_CHECK pfmt_status pfmt_trace_run(pfmt_trace **out, const char *leak, const char *original,
                                           const pfmt_key *key, const pfmt_trace_options *options,
                                           const pfmt_runtime *runtime, pfmt_error *error);

const pfmt_trace_info *pfmt_trace_describe(const pfmt_trace *trace);

/* Lists the layouts that were tried, best first. Returns NULL past the last. */
const pfmt_trace_layout *pfmt_trace_ranked(const pfmt_trace *trace, size_t rank);

void pfmt_trace_free(pfmt_trace *trace);

PFMT_END_DECLS

#endif
