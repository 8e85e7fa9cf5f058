/* The attestations about one file (spec, "Attestations"): in-toto statements in DSSE envelopes. */
#ifndef PFMT_CORE_TRUST_ATTESTATIONS_H
#define PFMT_CORE_TRUST_ATTESTATIONS_H

#include "core/base/memory.h"
#include "core/trust/policy.h"

#include <pfmt/release.h>

#define PFMT_IN_TOTO "application/vnd.in-toto+json"
#define PFMT_IN_TOTO_STATEMENT "https://in-toto.io/Statement/v1"

/* The predicate type of a short name is this prefix and the name. */
#define PFMT_TYPE_PREFIX "urn:pfmt:attestation:"
#define PFMT_TYPE_FORM "a name of up to 64 letters, digits and \"._-\", or a URI"

#define PFMT_MAX_ATTESTATIONS 1000
#define PFMT_MAX_ATTESTATIONS_SIZE (16 * PFMT_MIB)

/* A zeroed set is empty. */
typedef struct {
    json_t *envelopes;       /* an array with each envelope once; NULL while there is none */
    pfmt_attestation *items; /* one for each of their signatures */
    size_t count;
    size_t unreadable_count; /* of lines that hold no attestation */
    size_t foreign_count;    /* of attestations that are about other files */
    uint64_t trial_cost;     /* spent on finding the keys of signatures */
    json_t *known;           /* an object whose names are the envelopes' texts */
    pfmt_arena arena;
} pfmt_attestations;

bool pfmt_is_attestation_type(const char *text);

/* Returns the type without PFMT_TYPE_PREFIX. */
const char *pfmt_attestation_type(const char *predicate_type);

/* The bytes that DSSE signs for an in-toto statement, in new memory. NULL if memory is short. */
uint8_t *pfmt_dsse_encode(size_t *size, pfmt_bytes statement);

/*
 * Adds those of the envelopes in `lines` that are about the file with this id. A signature that
 * does not tell its key is tried with the approvers of `policy`, which may be NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_attestations_add(pfmt_attestations *set, pfmt_bytes lines,
                                                  const char *artifact, const pfmt_policy *policy,
                                                  pfmt_error *error);

/* The envelopes, a line each, as a new string. NULL if memory is short. */
char *pfmt_attestations_format(const pfmt_attestations *set);

void pfmt_attestations_release(pfmt_attestations *set);

#endif
