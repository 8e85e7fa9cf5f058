/* A root is a policy that says who may publish policies. This judges an edition under one. */
#ifndef PFMT_FOLLOW_ROOT_H
#define PFMT_FOLLOW_ROOT_H

#include "follow/edition.h"

#define PFMT_ANY_HANDOVERS UINT64_MAX

typedef struct {
    const char *text;
    uint64_t handovers; /* how many have led to it; PFMT_ANY_HANDOVERS if that is not known */
    const pfmt_policy *revocations; /* further ones, which count for every root; may be NULL */
    pfmt_waiver waived;             /* for the edition itself, and not for its chain */
} pfmt_root;

typedef struct {
    uint64_t start; /* the root's number of handovers, which the chain has shown */
    uint64_t until; /* when the edition expires, or the approvals that it needs */
} pfmt_acceptance;

/* Fails unless the chain leads from the root to one that accepts the edition. `found` may be NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_root_judge(pfmt_acceptance *found, pfmt_root root,
                                            pfmt_edition *edition, pfmt_error *error);

/* The root that a number of handovers has led to; NULL for 0, or if the edition has had fewer. */
const char *pfmt_edition_root(const pfmt_edition *edition, uint64_t handovers);

/* Makes the link that later editions carry for a handover, with its attestations. */
PFMT_MUST_CHECK pfmt_status pfmt_edition_make_link(json_t **out, pfmt_edition *edition,
                                                   pfmt_error *error);

#endif
