/* Which edition a new one goes on from: the one at the place, or the keyring's copy of its last. */
#ifndef PFMT_FOLLOW_LINEAGE_H
#define PFMT_FOLLOW_LINEAGE_H

#include "follow/root.h"
#include "follow/state.h"

/* The caller sets the first group of fields. It must not move. */
typedef struct {
    pfmt_follower follower;
    const pfmt_key *key;
    pfmt_policy_place place, copy_place;
    const char *first_root; /* or NULL */
    bool force;

    pfmt_state followed;
    pfmt_edition occupant, copy;
    bool is_taken;      /* something is at the place */
    pfmt_edition *last; /* one of those two; NULL for a first edition */
} pfmt_lineage;

/* Finds `last`. Without `force`, it fails if the place holds anything that is not believed. */
PFMT_MUST_CHECK pfmt_status pfmt_lineage_find(pfmt_lineage *lineage, pfmt_error *error);

/* The root that followers have after that many handovers. Its text is NULL if that is not known. */
pfmt_root pfmt_lineage_root(const pfmt_lineage *lineage, uint64_t handovers);

/* Gives the chain of the next edition. With `force`, it takes back a handover that stands in the
 * way. */
PFMT_MUST_CHECK pfmt_status pfmt_lineage_chain(json_t **out, pfmt_lineage *lineage,
                                               pfmt_error *error);

void pfmt_lineage_release(pfmt_lineage *lineage);

#endif
