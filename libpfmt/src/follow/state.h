/* What a keyring follows, and the policy that it holds: one file, which is replaced whole. */
#ifndef PFMT_FOLLOW_STATE_H
#define PFMT_FOLLOW_STATE_H

#include "follow/edition.h"

#include <pfmt/follow.h>

/* A zeroed state follows nothing. Moments are in milliseconds since 1970, but for `expires`. */
typedef struct {
    pfmt_policy_place place;
    uint64_t max_age; /* in seconds */
    const char *root;
    const char *former_keys; /* the ids of the signers of earlier roots, each with a space after */

    const char *policy; /* from pfmt_state_encode_policy; NULL if nothing is followed */
    const char *name, *id, *key_id;
    pfmt_position position;
    uint64_t expires;

    uint64_t fetched_at; /* when the last good refresh began */
    uint64_t failed_at;  /* when a later one ended */
    const char *failure; /* why; or NULL */

    uint64_t checksum; /* of the file that was read */
    pfmt_arena arena;
} pfmt_state;

/* These turn the text of a policy file into a form that is quicker to read, and that into rules. */
PFMT_MUST_CHECK pfmt_status pfmt_state_encode_policy(const char **out, const char *text,
                                                     pfmt_arena *arena, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_state_decode_policy(pfmt_policy **out, const char *encoded,
                                                     pfmt_error *error);

/* The way to a keyring's state. */
typedef struct {
    const pfmt_keyring *keyring;
    pfmt_policy_cache *cache; /* may be NULL */
    pfmt_job *job;
} pfmt_follower;

/* Release the state even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_state_read(pfmt_state *state, const pfmt_follower *follower,
                                            pfmt_error *error);
void pfmt_state_release(pfmt_state *state);

typedef enum {
    PFMT_STATE_STORED,
    PFMT_STATE_OVERTAKEN,  /* another process has changed what is followed, and that stays */
    PFMT_STATE_NOT_STORED, /* the error tells why; a cache has it all the same */
} pfmt_state_fate;

/*
 * Puts `state` in the place of `old`, from which it was made. If `old` is NULL, it replaces
 * anything. No lock is held while a policy is fetched, so the caller may have to start again.
 */
PFMT_MUST_CHECK pfmt_status pfmt_state_replace(pfmt_state_fate *fate, const pfmt_state *old,
                                               const pfmt_state *state,
                                               const pfmt_follower *follower, pfmt_error *error);

#endif
