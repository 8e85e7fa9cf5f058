#include "follow/refresh.h"

#include "core/base/moment.h"
#include "follow/root.h"
#include "text/utf8.h"

#include <inttypes.h>
#include <time.h>

#define PAUSE_SECONDS 30
#define NEWER_HINT "its publisher runs `pfmt policy publish` again, with a higher --release"

uint64_t pfmt_milliseconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

uint64_t pfmt_state_time_left(const pfmt_state *state)
{
    const uint64_t now = pfmt_milliseconds_now();
    const uint64_t start = state->failure ? state->failed_at : state->fetched_at;
    const uint64_t seconds =
        state->failure ? pfmt_min(state->max_age, PAUSE_SECONDS) : state->max_age;
    const uint64_t end = pfmt_min(start + 1000 * seconds, 1000 * state->expires);
    return now >= start && now < end ? end - now : 0;
}

static pfmt_status check_name(const pfmt_state *state, const char *name, pfmt_error *error)
{
    if (!state->name || strcmp(name, state->name) == 0)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_UNEXPECTED,
                          "check who has put it there; `pfmt policy follow --force` takes it",
                          "it is the policy \"%.255s\", and not \"%.255s\"", name, state->name);
}

static pfmt_status check_is_later(const pfmt_state *state, pfmt_position position,
                                  pfmt_error *error)
{
    if (!state->policy || pfmt_position_is_before(state->position, position))
        return PFMT_OK;
    if (position.release == state->position.release)
        return pfmt_fail_hint(error, PFMT_ERR_STALE, NEWER_HINT,
                              "it is another policy with the same release, %" PRIu64,
                              position.release);
    return pfmt_fail_hint(error, PFMT_ERR_STALE, NEWER_HINT,
                          "it is release %" PRIu64 ", which is older than release %" PRIu64,
                          position.release, state->position.release);
}

static pfmt_status judge(pfmt_acceptance *found, const pfmt_state *state, pfmt_edition *edition,
                         const pfmt_policy *own, pfmt_error *error)
{
    const bool is_held = pfmt_same_text(state->id, edition->model->id);
    const pfmt_root root = {state->root,
                            state->policy ? state->position.handovers : PFMT_ANY_HANDOVERS, own};
    /* The root that has accepted a handover is gone, so it cannot be asked again. */
    if (is_held && edition->next_root) {
        *found = (pfmt_acceptance){root.handovers, state->expires};
        return pfmt_has_expired(found->until)
                   ? pfmt_fail_hint(error, PFMT_ERR_EXPIRED,
                                    "the new root's holder runs `pfmt policy publish`",
                                    "it expired at %s", pfmt_describe_moment(found->until).text)
                   : PFMT_OK;
    }
    PFMT_TRY(pfmt_root_judge(found, root, edition, error));
    PFMT_TRY(check_name(state, edition->model->name, error));
    return is_held ? PFMT_OK : check_is_later(state, edition->position, error);
}

static pfmt_status remember_keys(const char **ids, const char *root, pfmt_arena *arena,
                                 pfmt_error *error)
{
    pfmt_policy *policy;
    PFMT_TRY(pfmt_policy_from_text(&policy, root, strlen(root), error));
    for (size_t index = 0; *ids && index < policy->signer_count; index++)
        if (!strstr(*ids, policy->signers[index].identity.id))
            *ids = pfmt_arena_format(arena, "%s%s ", *ids, policy->signers[index].identity.id);
    pfmt_policy_free(policy);
    return *ids ? PFMT_OK : pfmt_fail_memory(error);
}

/* Takes the root that the handovers after `start` lead to, if there are any. */
static pfmt_status take_root(pfmt_state *next, const pfmt_edition *edition, uint64_t start,
                             pfmt_arena *arena, pfmt_error *error)
{
    const uint64_t count = edition->position.handovers;
    if (count == start)
        return PFMT_OK;
    PFMT_TRY(remember_keys(&next->former_keys, next->root, arena, error));
    for (uint64_t passed = start + 1; passed < count; passed++)
        PFMT_TRY(
            remember_keys(&next->former_keys, pfmt_edition_root(edition, passed), arena, error));
    const char *text = pfmt_edition_root(edition, count);
    pfmt_policy *root;
    PFMT_TRY(pfmt_error_within(error, pfmt_policy_from_text(&root, text, strlen(text), error),
                               "the next root"));
    pfmt_policy_free(root);
    next->root = pfmt_arena_copy(arena, text);
    return next->root ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status advance(pfmt_state *next, pfmt_edition *edition, const pfmt_policy *own,
                           pfmt_arena *arena, pfmt_error *error)
{
    const pfmt_model_info *model = edition->model;
    pfmt_acceptance found;
    PFMT_TRY(judge(&found, next, edition, own, error));
    next->expires = found.until;
    if (pfmt_same_text(next->id, model->id))
        return PFMT_OK;
    PFMT_TRY(pfmt_error_within(
        error, pfmt_state_encode_policy(&next->policy, edition->policy, arena, error),
        "its policy"));
    PFMT_TRY(take_root(next, edition, found.start, arena, error));
    next->position = edition->position;
    next->name = pfmt_arena_copy(arena, model->name);
    next->id = pfmt_arena_copy(arena, model->id);
    next->key_id = pfmt_arena_copy(arena, model->key_id);
    return next->name && next->id && next->key_id ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_state_accept(pfmt_state *state, pfmt_edition *edition, uint64_t fetched_at,
                              const pfmt_policy *own, pfmt_error *error)
{
    pfmt_state next = *state;
    PFMT_TRY(pfmt_error_locate(error, advance(&next, edition, own, &state->arena, error),
                               state->place.shown));
    next.arena = state->arena;
    next.fetched_at = fetched_at;
    next.failed_at = 0;
    next.failure = NULL;
    *state = next;
    return PFMT_OK;
}

/* A message can quote a server, or end within a character. */
static pfmt_status note_failure(pfmt_state *state, pfmt_error *cause, pfmt_error *error)
{
    const bool is_text = pfmt_is_text(pfmt_bytes_of(cause->message));
    for (char *letter = cause->message; !is_text && *letter; letter++)
        if ((unsigned char)*letter >= 0x80)
            *letter = '?';
    state->failed_at = pfmt_milliseconds_now();
    state->failure = pfmt_arena_copy(&state->arena, cause->message);
    return state->failure ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status fetch(pfmt_state *state, pfmt_job *job, const pfmt_policy *own,
                         pfmt_error *error)
{
    const uint64_t now = pfmt_milliseconds_now();
    pfmt_edition edition;
    pfmt_error cause;
    pfmt_status status = pfmt_edition_open(&edition, &state->place, PFMT_VISIT_BRIEF, job, &cause);
    if (status == PFMT_OK)
        status = pfmt_state_accept(state, &edition, now, own, &cause);
    pfmt_edition_close(&edition);
    if (status == PFMT_OK || status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED)
        return pfmt_error_pass_on(error, status, &cause);
    return note_failure(state, &cause, error);
}

static pfmt_status refresh(pfmt_state_fate *fate, pfmt_state *state, const pfmt_follower *follower,
                           const pfmt_policy *own, pfmt_error *error)
{
    const pfmt_state old = *state;
    pfmt_error obstacle;
    PFMT_TRY(fetch(state, follower->job, own, error));
    PFMT_TRY(pfmt_error_pass_on(error, pfmt_state_replace(fate, &old, state, follower, &obstacle),
                                &obstacle));
    if (*fate == PFMT_STATE_NOT_STORED && strcmp(old.id, state->id) != 0)
        pfmt_job_notice(follower->job,
                        "release %" PRIu64 " of the followed policy holds for this process alone, "
                        "because it was not stored (%.300s: %.300s)",
                        state->position.release, obstacle.file, obstacle.message);
    return PFMT_OK;
}

pfmt_status pfmt_state_current(pfmt_state *state, const pfmt_follower *follower,
                               const pfmt_policy *own, pfmt_error *error)
{
    for (size_t round = 0;; round++) {
        pfmt_state_fate fate;
        PFMT_TRY(pfmt_state_read(state, follower, error));
        if (!state->policy || pfmt_state_time_left(state) > 0 || round == PFMT_MAX_ROUNDS)
            return PFMT_OK;
        PFMT_TRY(refresh(&fate, state, follower, own, error));
        if (fate != PFMT_STATE_OVERTAKEN)
            return PFMT_OK;
        pfmt_state_release(state);
    }
}
