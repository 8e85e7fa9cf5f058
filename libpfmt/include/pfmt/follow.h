/*
 * The policy that holds on a machine, and publishing one that machines follow. docs/following.md is
 * the manual. A place is a reference or a path, as in remote.h.
 */
#ifndef PFMT_FOLLOW_H
#define PFMT_FOLLOW_H

#include <pfmt/mount.h>
#include <pfmt/release.h>
#include <pfmt/remote.h>

PFMT_BEGIN_DECLS

/*
 * Keeps a followed policy that the keyring's folder cannot take, as when that is read-only. Threads
 * can share a cache, and a child process can go on using it after fork().
 */
typedef struct pfmt_policy_cache pfmt_policy_cache;

PFMT_MUST_CHECK pfmt_status pfmt_policy_cache_new(pfmt_policy_cache **out, pfmt_error *error);
void pfmt_policy_cache_free(pfmt_policy_cache *cache);

typedef struct pfmt_current_options {
    size_t struct_size;
    const char *path;            /* a policy file, which comes before everything else */
    const pfmt_keyring *keyring; /* default: the user's, which is opened only if it is needed */
    pfmt_policy_cache *cache;    /* may be NULL */
} pfmt_current_options;

/*
 * Gives the policy that holds: the options' file, or else the file that $PFMT_POLICY names, or else
 * the followed policy with the keyring's revocations, or else the keyring's own. Call this before
 * each model is opened.
 *
 * A followed policy that is older than its maximum age is fetched again, which takes seconds at
 * most. If that fails, the last one is given, with a notice. It refuses every file once it has
 * expired.
 */
PFMT_MUST_CHECK pfmt_status pfmt_policy_current(pfmt_policy **out,
                                                const pfmt_current_options *options,
                                                const pfmt_runtime *runtime, pfmt_error *error);

typedef struct pfmt_policy_info {
    const char *source; /* "option", "variable", "followed", "keyring" or "published" */
    const char *place;  /* a file, the keyring's folder, or a reference without its secrets */

    /* The other fields are zero unless the policy is followed, or was just published. */
    const char *name;
    const char *id; /* of the .pdm that holds it */
    const char *key_id;
    uint64_t release;
    uint64_t handovers; /* how often the root has been replaced */
    uint64_t expires;   /* in seconds since 1970 */

    /* These are for a followed one. */
    const char *root; /* the text of the policy under which the next one is accepted */
    uint64_t fetched; /* in seconds since 1970 */
    uint64_t max_age;
    const char *failure; /* why the last refresh has failed; or NULL */
} pfmt_policy_info;

/* Where a policy has come from. NULL unless a function of this header has made it. */
const pfmt_policy_info *pfmt_policy_describe(const pfmt_policy *policy);

typedef struct pfmt_publish_options {
    size_t struct_size;
    const char *policy;      /* the path of the policy file; required */
    const pfmt_stamp *stamp; /* its lifetime is required; default release: one above the last */
    const char *name;        /* default: that of the last one, or else one made from the place */
    const char *root;        /* a file with the followers' first root, to check the result with */
    const char *next_root;   /* a file with the root that followers take from then on */

    /* Its `force` also publishes what followers would refuse, and a policy that trusts nobody. */
    const pfmt_remote_options *remote;
} pfmt_publish_options;

/*
 * Checks a policy, signs it as a small .pdm, and stores that at `place`. The keyring keeps a copy,
 * so that the numbers go on rising if the place loses its own. `*out` is the published policy.
 */
PFMT_MUST_CHECK pfmt_status pfmt_policy_publish(pfmt_policy **out, const char *place,
                                                const pfmt_keyring *keyring, const pfmt_key *key,
                                                const pfmt_publish_options *options,
                                                const pfmt_runtime *runtime, pfmt_error *error);

typedef struct pfmt_follow_options {
    size_t struct_size;
    const char *root;    /* the path of a policy that says who may publish; required */
    const char *name;    /* the published policy must have this name; may be NULL */
    const char *max_age; /* as for pfmt_parse_duration; default: "5m" */

    /* Later fetches use its `ca_file` and `plain_http`. Its `force` forgets what was followed. */
    const pfmt_remote_options *remote;
} pfmt_follow_options;

/*
 * Makes the keyring follow the policy at `place`, and gives that policy. Unless the place has one
 * that the root accepts, this fails and changes nothing.
 */
PFMT_MUST_CHECK pfmt_status pfmt_policy_follow(pfmt_policy **out, const char *place,
                                               const pfmt_keyring *keyring,
                                               const pfmt_follow_options *options,
                                               const pfmt_runtime *runtime, pfmt_error *error);

/* Whether the keyring follows a policy. This fetches nothing. */
bool pfmt_keyring_is_following(const pfmt_keyring *keyring);

/* Forgets the followed policy, if there is one, so that the keyring's own holds again. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_unfollow(const pfmt_keyring *keyring, pfmt_error *error);

/*
 * Makes a mount judge its model again whenever a file is opened, under the policy that then holds.
 * If that refuses the model, the open fails with EACCES. Files that are open stay readable.
 *
 * `policy` is what pfmt_policy_current gave for the mount's reader, and `keyring` what it was given
 * for that, or NULL. Both must outlive the mount. Call this once, before pfmt_mount_serve.
 */
PFMT_MUST_CHECK pfmt_status pfmt_mount_watch(pfmt_mount *mount, const pfmt_policy *policy,
                                             const pfmt_keyring *keyring, pfmt_error *error);

PFMT_END_DECLS

#endif
