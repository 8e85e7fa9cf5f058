/* Bringing a followed policy up to date. */
#ifndef PFMT_FOLLOW_REFRESH_H
#define PFMT_FOLLOW_REFRESH_H

#include "follow/state.h"

/* How often a process starts again if others keep overtaking it. */
#define PFMT_MAX_ROUNDS 4

/*
 * Moves the state on to an edition that was fetched at that moment, if its root accepts the edition
 * and it has held no later one. A state without a policy takes any position, and without a name any
 * name. The revocations in `own` count too. A failure leaves the state as it is.
 */
PFMT_MUST_CHECK pfmt_status pfmt_state_accept(pfmt_state *state, pfmt_edition *edition,
                                              uint64_t fetched_at, const pfmt_policy *own,
                                              pfmt_error *error);

/* Reads the state, and refreshes it if that is due. Release it even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_state_current(pfmt_state *state, const pfmt_follower *follower,
                                               const pfmt_policy *own, pfmt_error *error);

/* The milliseconds until a refresh is due. */
uint64_t pfmt_state_time_left(const pfmt_state *state);

uint64_t pfmt_milliseconds_now(void);

#endif
