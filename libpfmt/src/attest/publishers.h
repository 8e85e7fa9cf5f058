/* Whose signatures are accepted: the one signer that the caller names, or those that a policy
 * lists. */
#ifndef PFMT_ATTEST_PUBLISHERS_H
#define PFMT_ATTEST_PUBLISHERS_H

#include "attest/trusted_root.h"

#include <pfmt/bundle.h>
#include <pfmt/policy.h>

/* A publisher has an identity with its issuer, or certificates, or a key. */
typedef struct {
    const char *name; /* the policy's label; NULL for the caller's signer */
    const char *identity, *issuer;
    pfmt_certificates *certificates;
    EVP_PKEY *key;
    const json_t *required_for; /* patterns, or NULL */
} pfmt_publisher;

/* Two references to one place, neither with a revision. */
typedef struct {
    const char *origin, *alias;
} pfmt_place_alias;

/* A zeroed list is empty. It borrows from the options and from the policy. */
typedef struct {
    pfmt_bundle_options options;
    pfmt_publisher *items;
    size_t count;
    bool is_explicit; /* the caller named the only publisher, which is required for everything */
    bool is_off_disk; /* see pfmt_publishers_leave_disk */
    pfmt_place_alias *aliases;
    size_t alias_count;

    pfmt_trusted_root root; /* loaded when it is first needed */
    bool has_tried_root;
    pfmt_error root_problem;
} pfmt_publishers;

/* `options` and `policy` may be NULL. Release the list even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_publishers_load(pfmt_publishers *list,
                                                 const pfmt_bundle_options *options,
                                                 const pfmt_policy *policy, pfmt_error *error);
void pfmt_publishers_release(pfmt_publishers *list);

/* From now on, paths start at the top of a tree that is not on disk, such as a commit's. */
void pfmt_publishers_leave_disk(pfmt_publishers *list);

/* From now on, patterns that match `alias` apply to `origin` too. It borrows both; `alias` may be
 * NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_publishers_add_alias(pfmt_publishers *list, const char *origin,
                                                      const char *alias, pfmt_error *error);

/* Makes sure that list->root is loaded. */
PFMT_MUST_CHECK pfmt_status pfmt_publishers_need_root(pfmt_publishers *list, pfmt_error *error);

/* Whether the file at a path or a reference must be signed by this publisher; and by any. */
bool pfmt_publisher_is_required(const pfmt_publishers *list, const pfmt_publisher *publisher,
                                const char *place);
bool pfmt_publishers_require(const pfmt_publishers *list, const char *place);

#endif
