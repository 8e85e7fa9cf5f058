/*
 * Whom and what to trust. Trust comes from a policy, never from the file that is being read.
 * libpfmt-core has every function here that takes neither a key nor a keyring.
 */
#ifndef PFMT_POLICY_H
#define PFMT_POLICY_H

#include <pfmt/key.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_policy pfmt_policy;

typedef struct pfmt_signer {
    const char *name; /* a label, chosen by the policy's author */
    const char *id;   /* as in pfmt_key_info */
    bool own;         /* a key of the keyring that the policy was made from */
    bool revoked;     /* the policy lists it, but has also revoked it */
    uint32_t min_key_version;
    const uint32_t *revoked_versions; /* in rising order */
    size_t revoked_version_count;
} pfmt_signer;

/* Reads a policy file: JSON in UTF-8 or UTF-16. A member that is not known is an error. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_load(pfmt_policy **out, const char *path,
                                             pfmt_error *error);

/* The same for the `size` bytes of such a file in memory. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_from_text(pfmt_policy **out, const void *text, size_t size,
                                                  pfmt_error *error);

/*
 * The user's own trust: the keyring's keys, and what was added with pfmt_policy_adopt. A signer
 * that has an earlier one's name is called "NAME (ID)".
 */
PFMT_MUST_CHECK pfmt_status pfmt_policy_from_keyring(pfmt_policy **out, const pfmt_keyring *keyring,
                                                     pfmt_error *error);

/* A policy that trusts one key, and carries its revocations. It holds nothing secret. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_from_key(pfmt_policy **out, const pfmt_key *key,
                                                 pfmt_error *error);

/* Narrows a policy to one model's name, to one deployment, or to both. Either may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_expect(pfmt_policy *policy, const char *name,
                                               const char *deployment, pfmt_error *error);

typedef struct pfmt_adopt_options {
    size_t struct_size;
    bool accept_revocations; /* also take the entries for which pfmt_policy_adopt fails */

    /* Told of each such entry before the call fails, in words such as "revoke the key ID". */
    void (*on_refused)(void *user, const char *entry);

    /* Told of each member of the policy that was not taken over, such as "audit". */
    void (*on_ignored)(void *user, const char *member);
    void *user;
} pfmt_adopt_options;

/*
 * Merges a policy into the keyring's stored one; processes may do so concurrently. No revocation is
 * lifted and no least version falls. Expected names or deployments replace a signer's earlier ones.
 * Approvals are added, and no least release falls. Its publishers, and its rules for audits and
 * repositories, are not taken over.
 *
 * A publisher decides about its own key alone. A policy that would restrict another key or revoke a
 * file, or require approvals or a release, or widen what the user expects of a signer, fails as
 * wrong usage, and nothing is stored.
 */
PFMT_MUST_CHECK pfmt_status pfmt_policy_adopt(const pfmt_policy *policy,
                                              const pfmt_keyring *keyring,
                                              const pfmt_adopt_options *options, pfmt_error *error);

/* The policy as the text of a policy file. Release it with free(). */
PFMT_MUST_CHECK pfmt_status pfmt_policy_format(char **out, const pfmt_policy *policy,
                                               pfmt_error *error);

/* The signers that it lists, and the ids that it revokes. NULL past the last. */
const pfmt_signer *pfmt_policy_signer(const pfmt_policy *policy, size_t index);
const char *pfmt_policy_revoked_signer(const pfmt_policy *policy, size_t index);
const char *pfmt_policy_revoked_artifact(const pfmt_policy *policy, size_t index);

void pfmt_policy_free(pfmt_policy *policy);

PFMT_END_DECLS

#endif
