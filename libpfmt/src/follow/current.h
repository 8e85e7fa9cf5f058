/* Choosing the policy that holds. */
#ifndef PFMT_FOLLOW_CURRENT_H
#define PFMT_FOLLOW_CURRENT_H

#include "follow/state.h"

/* Gives a policy its pfmt_policy_info, with copies of the texts. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_set_info(pfmt_policy *policy, pfmt_policy_info info,
                                                 pfmt_error *error);

/* The policy that a state holds, with the revocations of `own`. */
PFMT_MUST_CHECK pfmt_status pfmt_state_policy(pfmt_policy **out, const pfmt_state *state,
                                              const pfmt_policy *own, pfmt_error *error);

/*
 * Like pfmt_policy_current, without the notice of a failed refresh. `*time_left` is the number of
 * milliseconds until a followed policy is due for one, and otherwise UINT64_MAX.
 */
PFMT_MUST_CHECK pfmt_status pfmt_policy_choose(pfmt_policy **out, uint64_t *time_left,
                                               const pfmt_current_options *options, pfmt_job *job,
                                               pfmt_error *error);

/* Gives that notice, if the last refresh of this policy has failed. */
void pfmt_policy_tell_of_failure(const pfmt_policy *policy, pfmt_job *job);

#endif
