/* The entries of a publisher's policy that reach beyond that publisher's own key. */
#ifndef PFMT_KEYS_OVERREACH_H
#define PFMT_KEYS_OVERREACH_H

#include "core/base/name_set.h"

#include <pfmt/policy.h>

/*
 * Adds a sentence to `entries` for each such change that adopting `offered` would make to
 * `current`, the user's own trust. docs/keys.md has the rules.
 */
PFMT_MUST_CHECK pfmt_status pfmt_list_overreach(pfmt_name_set *entries, const pfmt_policy *offered,
                                                const pfmt_policy *current, pfmt_error *error);

#endif
