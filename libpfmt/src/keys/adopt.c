/* Adding a publisher's policy to the user's own. */
#include "core/base/memory.h"
#include "core/base/output.h"
#include "core/trust/policy.h"
#include "keys/keyring.h"
#include "keys/overreach.h"
#include "keys/own_policy.h"

#include <stdio.h>
#include <unistd.h>

static pfmt_status refuse(const pfmt_name_set *entries, const pfmt_adopt_options *options,
                          pfmt_error *error)
{
    char others[64] = "";
    for (size_t index = 0; options->on_refused && index < entries->count; index++)
        options->on_refused(options->user, entries->names[index]);
    if (entries->count > 1)
        snprintf(others, sizeof others, ", and make %zu more such change%s", entries->count - 1,
                 pfmt_plural(entries->count - 1));
    return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                          "if its publisher may decide that, as for an earlier key or a file of "
                          "their own, pass --accept-revocations",
                          "nothing was imported, because the policy would %s%s", entries->names[0],
                          others);
}

static pfmt_status check_reach(const pfmt_policy *policy, const pfmt_keyring *keyring,
                               const pfmt_adopt_options *options, pfmt_error *error)
{
    pfmt_policy *current;
    pfmt_name_set entries = {0};
    PFMT_TRY(pfmt_policy_from_keyring(&current, keyring, error));
    pfmt_status status = options->accept_revocations
                             ? PFMT_OK
                             : pfmt_list_overreach(&entries, policy, current, error);
    if (status == PFMT_OK && entries.count > 0)
        status = refuse(&entries, options, error);
    pfmt_name_set_release(&entries);
    pfmt_policy_free(current);
    return status;
}

static pfmt_status merge_into_stored(pfmt_policy *stored, const pfmt_policy *policy,
                                     const pfmt_keyring *keyring, pfmt_error *error)
{
    char *text;
    PFMT_TRY(pfmt_policy_add_adopted(stored, keyring, error));
    PFMT_TRY(pfmt_policy_merge(stored, policy, error));
    PFMT_TRY(pfmt_policy_format(&text, stored, error));
    const pfmt_status status = pfmt_write_file(keyring->policy_path, pfmt_bytes_of(text),
                                               PFMT_MODE_PRIVATE, PFMT_REPLACE_OWN, error);
    free(text);
    return status;
}

static void tell_of_ignored(const pfmt_policy *policy, const pfmt_adopt_options *options)
{
    if (policy->audit)
        options->on_ignored(options->user, "audit");
    if (policy->publishers)
        options->on_ignored(options->user, "publishers");
    if (policy->repository)
        options->on_ignored(options->user, "repository");
}

pfmt_status pfmt_policy_adopt(const pfmt_policy *policy, const pfmt_keyring *keyring,
                              const pfmt_adopt_options *options, pfmt_error *error)
{
    int lock;
    pfmt_adopt_options given;
    pfmt_policy *stored = NULL;
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, options, error));
    PFMT_TRY(pfmt_keyring_lock(&lock, keyring, error));
    pfmt_status status = check_reach(policy, keyring, &given, error);
    if (status == PFMT_OK)
        status = pfmt_policy_allocate(&stored, error);
    if (status == PFMT_OK)
        status = merge_into_stored(stored, policy, keyring, error);
    if (status == PFMT_OK && given.on_ignored)
        tell_of_ignored(policy, &given);
    pfmt_policy_free(stored);
    close(lock);
    return status;
}
