/* The model that a leak is compared with, and the plan that gives its copies their layouts. */
#ifndef PFMT_TRACE_ORIGINAL_H
#define PFMT_TRACE_ORIGINAL_H

#include "model/kcr/kcr.h"
#include "trace/tensor_input.h"

#include <pfmt/trace.h>

/* A zeroed original is closed. The struct must not be moved in memory while it is open. */
typedef struct {
    pfmt_tensor_input tensor_input;
    pfmt_harden_options options; /* for a source, those that it was hardened with */
    bool lacks_heads;            /* it has attention, whose number of heads is not known */
    json_t *settings;            /* in the form of a manifest's "kcr" object */
    json_t *plans;               /* one plan per tensor, as from pfmt_plan_make */
    pfmt_kcr stored;             /* for a .pdm, its own layout */
} pfmt_original;

/* `weights` takes the place of the file that the options name. */
PFMT_MUST_CHECK pfmt_status pfmt_original_open(pfmt_original *original, const char *path,
                                               const char *weights,
                                               const pfmt_trace_options *options, pfmt_job *job,
                                               pfmt_error *error);

/* Takes the plan that a .pdm has. */
PFMT_MUST_CHECK pfmt_status pfmt_original_read_plan(pfmt_original *original, const pfmt_key *key,
                                                    pfmt_error *error);

/* Analyses and reads a source, for pfmt_original_plan. */
PFMT_MUST_CHECK pfmt_status pfmt_original_survey(pfmt_original *original, pfmt_job *job,
                                                 pfmt_error *error);

/* Plans one form of KCR for a source. `settings` is NULL if no copy can have that form. */
PFMT_MUST_CHECK pfmt_status pfmt_original_plan(pfmt_original *original, bool moves_hidden,
                                               pfmt_error *error);

void pfmt_original_close(pfmt_original *original);

#endif
