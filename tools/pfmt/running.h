/* What the commands that run a model share. */
#ifndef PFMT_TOOL_RUNNING_H
#define PFMT_TOOL_RUNNING_H

#include "images.h"

#define NOISE_OPTIONS \
    (OPTION(SIGMA) | OPTION(PASSES) | OPTION(VOTES) | OPTION(TAU) | OPTION(GAP) | OPTION(SEED))
#define SAMPLE_OPTIONS (OPTION(SKIP) | OPTION(LIMIT) | IMAGE_OPTIONS | POLICY_OPTIONS)
#define ARI_OPTIONS \
    (NOISE_OPTIONS | OPTION(ARI) | OPTION(MAX_ESCALATIONS) | OPTION(GUARD) | OPTION(MEMORY_FLIPS))

PFMT_MUST_CHECK pfmt_status running_read_options(session *run, pfmt_ari_options *options);

/* These fill the session's fields: the reader and the classifier from the first operand, and the
 * samples. */
PFMT_MUST_CHECK pfmt_status running_open_model(session *run);
PFMT_MUST_CHECK pfmt_status running_open_samples(session *run, const char *path);

/* Adds the file, its damage, ARI's settings and the guard's work to the result, and warns of
 * damage. */
void running_report(session *run, size_t repaired_rows, size_t reloads);

#endif
