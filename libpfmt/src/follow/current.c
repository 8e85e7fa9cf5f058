#include "follow/current.h"

#include "core/base/environment.h"
#include "core/base/moment.h"
#include "follow/refresh.h"
#include "keys/keyring.h"

#include <inttypes.h>
#include <stdio.h>

pfmt_status pfmt_policy_set_info(pfmt_policy *policy, pfmt_policy_info info, pfmt_error *error)
{
    const char **texts[] = {&info.place,  &info.name, &info.id,
                            &info.key_id, &info.root, &info.failure};
    pfmt_policy_info *kept = pfmt_arena_allocate(&policy->arena, 1, sizeof info);
    for (size_t index = 0; index < PFMT_COUNT_OF(texts); index++)
        if (*texts[index] && !(*texts[index] = pfmt_arena_copy(&policy->arena, *texts[index])))
            kept = NULL;
    if (!kept)
        return pfmt_fail_memory(error);
    *kept = info;
    policy->info = kept;
    return PFMT_OK;
}

const pfmt_policy_info *pfmt_policy_describe(const pfmt_policy *policy)
{
    return policy->info;
}

pfmt_status pfmt_state_policy(pfmt_policy **out, const pfmt_state *state, const pfmt_policy *own,
                              pfmt_error *error)
{
    const pfmt_policy_info info = {
        .source = "followed",
        .place = state->place.shown,
        .name = state->name,
        .id = state->id,
        .key_id = state->key_id,
        .release = state->position.release,
        .handovers = state->position.handovers,
        .expires = state->expires,
        .root = state->root,
        .fetched = state->fetched_at / 1000,
        .max_age = state->max_age,
        .failure = state->failure,
    };
    PFMT_TRY(pfmt_state_decode_policy(out, state->policy, error));
    (*out)->expires = state->expires;
    PFMT_TRY(pfmt_policy_free_on_error(out, pfmt_policy_add_revocations(*out, own, error)));
    return pfmt_policy_free_on_error(out, pfmt_policy_set_info(*out, info, error));
}

static pfmt_status choose_in_keyring(pfmt_policy **out, uint64_t *time_left,
                                     const pfmt_follower *follower, pfmt_error *error)
{
    const pfmt_policy_info info = {"keyring", follower->keyring->home};
    pfmt_policy *own;
    pfmt_state state;
    PFMT_TRY(pfmt_policy_from_keyring(&own, follower->keyring, error));
    pfmt_status status = pfmt_state_current(&state, follower, own, error);
    if (status == PFMT_OK && state.policy) {
        *time_left = pfmt_state_time_left(&state);
        status = pfmt_state_policy(out, &state, own, error);
    } else if (status == PFMT_OK) {
        *out = own;
        own = NULL;
        status = pfmt_policy_free_on_error(out, pfmt_policy_set_info(*out, info, error));
    }
    pfmt_state_release(&state);
    pfmt_policy_free(own);
    return status;
}

static pfmt_status load_file(pfmt_policy **out, const char *source, const char *path,
                             pfmt_error *error)
{
    PFMT_TRY(pfmt_policy_load(out, path, error));
    return pfmt_policy_free_on_error(
        out, pfmt_policy_set_info(*out, (pfmt_policy_info){source, path}, error));
}

pfmt_status pfmt_policy_choose(pfmt_policy **out, uint64_t *time_left,
                               const pfmt_current_options *options, pfmt_job *job,
                               pfmt_error *error)
{
    const char *named = pfmt_environment("PFMT_POLICY");
    pfmt_keyring *opened = NULL;
    *out = NULL;
    *time_left = UINT64_MAX;
    if (options->path)
        return load_file(out, "option", options->path, error);
    if (named)
        return pfmt_error_within(error, load_file(out, "variable", named, error), "PFMT_POLICY");
    if (!options->keyring)
        PFMT_TRY(pfmt_keyring_open(&opened, NULL, error));
    const pfmt_follower follower = {options->keyring ? options->keyring : opened, options->cache,
                                    job};
    const pfmt_status status = choose_in_keyring(out, time_left, &follower, error);
    pfmt_keyring_free(opened);
    return status;
}

void pfmt_policy_tell_of_failure(const pfmt_policy *policy, pfmt_job *job)
{
    const pfmt_policy_info *info = policy->info;
    if (info->failure)
        pfmt_job_notice(job,
                        "the policy was not refreshed (%.300s: %.500s); release %" PRIu64 " %s %s",
                        info->place, info->failure, info->release,
                        pfmt_has_expired(info->expires) ? "expired at" : "holds until",
                        pfmt_describe_moment(info->expires).text);
}

pfmt_status pfmt_policy_current(pfmt_policy **out, const pfmt_current_options *options,
                                const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_current_options given;
    pfmt_job job;
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, options, error));
    PFMT_TRY(pfmt_job_init(&job, runtime, error));
    PFMT_TRY(pfmt_policy_choose(out, &(uint64_t){0}, &given, &job, error));
    pfmt_policy_tell_of_failure(*out, &job);
    return PFMT_OK;
}
