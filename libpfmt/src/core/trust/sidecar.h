/* The file in which a model's attestations lie beside it. */
#ifndef PFMT_CORE_TRUST_SIDECAR_H
#define PFMT_CORE_TRUST_SIDECAR_H

#include "core/trust/attestations.h"

/* in-toto's name for a file of envelopes, a line each. It is added to the model's whole name. */
#define PFMT_SIDECAR_SUFFIX ".intoto.jsonl"

/*
 * Reads what lies beside `model` into new memory, which is NULL if there is nothing. For a symbolic
 * link, what lies beside its target is read too.
 */
PFMT_MUST_CHECK pfmt_status pfmt_sidecar_read(uint8_t **out, size_t *size, const char *model,
                                              pfmt_error *error);

/*
 * Gives `old` with the envelopes of `set` that it lacks, as a new string, or NULL if it lacks none.
 * Lines about other files stay, unless the result would be too large with them.
 */
PFMT_MUST_CHECK pfmt_status pfmt_sidecar_merge(char **out, pfmt_bytes old,
                                               const pfmt_attestations *set, const char *artifact,
                                               pfmt_error *error);

/* Merges `set` into the file beside `model`, atomically. Processes may do so concurrently. */
PFMT_MUST_CHECK pfmt_status pfmt_sidecar_add(const char *model, const pfmt_attestations *set,
                                             const char *artifact, pfmt_error *error);

#endif
