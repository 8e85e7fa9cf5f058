/* Starting to follow a policy, or following it again with other settings. */
#include "core/base/environment.h"
#include "core/trust/approvals.h"
#include "follow/current.h"
#include "follow/document.h"
#include "follow/refresh.h"

#define DEFAULT_MAX_AGE "5m"

typedef struct {
    pfmt_follow_options options;
    pfmt_remote_options remote;
    pfmt_job job;
    pfmt_follower follower;
    pfmt_policy *own, *root;
    pfmt_state fresh; /* as if nothing had been followed; its arena is for the whole call */
    pfmt_edition edition;
    pfmt_state old, next;
    pfmt_policy *old_root;
} joiner;

static bool knows_root(const joiner *self)
{
    for (size_t index = 0; index < self->root->signer_count; index++) {
        const pfmt_identity *signer = &self->root->signers[index].identity;
        if (pfmt_policy_find(self->old_root, signer) || strstr(self->old.former_keys, signer->id))
            return true;
    }
    return false;
}

/* Another place may be a mirror of the same policy, and otherwise has an order of its own. */
static bool is_same_channel(const joiner *self)
{
    const pfmt_state *old = &self->old;
    return strcmp(old->name, self->edition.model->name) == 0 ||
           (!self->options.name && strcmp(old->place.shown, self->fresh.place.shown) == 0);
}

/* A new export lifts no revocation, and one without approvals keeps the earlier ones. */
static pfmt_status renew_root(joiner *self, pfmt_error *error)
{
    const pfmt_policy *old = self->old_root;
    const size_t kept_count = self->root->approval_count ? 0 : old->approval_count;
    char *text;
    PFMT_TRY(pfmt_policy_add_revocations(self->root, old, error));
    for (size_t index = 0; index < kept_count; index++)
        PFMT_TRY(pfmt_policy_add_approval(self->root, old->approvals[index].json, error));
    if (kept_count > 0)
        pfmt_job_notice(&self->job, "the earlier root's approvals stay; --force drops them");
    PFMT_TRY(pfmt_policy_format(&text, self->root, error));
    self->next.root = pfmt_arena_copy(&self->next.arena, text);
    free(text);
    return self->next.root ? PFMT_OK : pfmt_fail_memory(error);
}

/* Makes `next` go on from what is followed, unless the user has named something else. */
static pfmt_status choose_start(joiner *self, pfmt_error *error)
{
    pfmt_state *old = &self->old, *next = &self->next;
    *next = self->fresh;
    next->arena = (pfmt_arena){0};
    if (!self->remote.force)
        PFMT_TRY(pfmt_state_read(old, &self->follower, error));
    if (!old->policy)
        return PFMT_OK;
    PFMT_TRY(pfmt_policy_from_text(&self->old_root, old->root, strlen(old->root), error));
    if (!knows_root(self) || !is_same_channel(self))
        return PFMT_OK;
    *next = *old;
    next->arena = (pfmt_arena){0};
    next->place = self->fresh.place;
    next->max_age = self->fresh.max_age;
    if (!*old->former_keys)
        return renew_root(self, error);
    if (strcmp(old->root, self->fresh.root) != 0)
        pfmt_job_notice(&self->job, "the root was handed over, and the latest one stays");
    return PFMT_OK;
}

static void end_round(joiner *self)
{
    pfmt_policy_free(self->old_root);
    self->old_root = NULL;
    pfmt_state_release(&self->next);
    pfmt_state_release(&self->old);
    pfmt_edition_close(&self->edition);
}

static pfmt_status try_to_join(pfmt_state_fate *fate, joiner *self, pfmt_error *error)
{
    const uint64_t now = pfmt_milliseconds_now();
    const pfmt_policy_place *place = &self->fresh.place;
    const char *name = self->options.name;
    PFMT_TRY(pfmt_edition_open(&self->edition, place, PFMT_VISIT_BRIEF, &self->job, error));
    if (name && strcmp(name, self->edition.model->name) != 0)
        return pfmt_fail_in(
            error, PFMT_ERR_UNEXPECTED, place->shown, "check the place and the name",
            "it is the policy \"%.255s\", and not \"%.255s\"", self->edition.model->name, name);
    PFMT_TRY(choose_start(self, error));
    PFMT_TRY(pfmt_state_accept(&self->next, &self->edition, now, self->own, error));
    pfmt_error cause;
    const pfmt_status status = pfmt_state_replace(fate, self->remote.force ? NULL : &self->old,
                                                  &self->next, &self->follower, &cause);
    return pfmt_error_pass_on(
        error, status == PFMT_OK && *fate == PFMT_STATE_NOT_STORED ? cause.status : status, &cause);
}

static pfmt_status prepare(joiner *self, const char *place, pfmt_error *error)
{
    const pfmt_follow_options *options = &self->options;
    pfmt_state *fresh = &self->fresh;
    if (!options->root)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "name the `pfmt key export` of the policy's publisher with --root",
                              "a policy is followed only under a root");
    fresh->former_keys = "";
    PFMT_TRY(pfmt_options_copy(&self->remote, sizeof self->remote, options->remote, error));
    PFMT_TRY(pfmt_parse_duration(&fresh->max_age,
                                 options->max_age ? options->max_age : DEFAULT_MAX_AGE, error));
    PFMT_TRY(pfmt_policy_place_parse(&fresh->place, place, &self->remote, &fresh->arena, error));
    PFMT_TRY(
        pfmt_document_read_root(&self->root, &fresh->root, options->root, &fresh->arena, error));
    return pfmt_policy_from_keyring(&self->own, self->follower.keyring, error);
}

static pfmt_status join(pfmt_policy **out, joiner *self, const char *place, pfmt_error *error)
{
    pfmt_state_fate fate = PFMT_STATE_OVERTAKEN;
    PFMT_TRY(prepare(self, place, error));
    for (size_t round = 0; fate == PFMT_STATE_OVERTAKEN; round++) {
        if (round == PFMT_MAX_ROUNDS)
            return pfmt_fail_hint(error, PFMT_ERR_IO, "try again",
                                  "other processes keep changing what is followed");
        end_round(self);
        PFMT_TRY(try_to_join(&fate, self, error));
    }
    if (pfmt_environment("PFMT_POLICY"))
        pfmt_job_notice(&self->job, "while PFMT_POLICY is set, its file holds instead");
    if (self->fresh.place.is_remote && strstr(place, "@sha256:"))
        pfmt_job_notice(&self->job, "a digest never leads to a newer policy; follow a tag");
    return pfmt_state_policy(out, &self->next, self->own, error);
}

pfmt_status pfmt_policy_follow(pfmt_policy **out, const char *place, const pfmt_keyring *keyring,
                               const pfmt_follow_options *options, const pfmt_runtime *runtime,
                               pfmt_error *error)
{
    joiner self = {.follower = {keyring, .job = &self.job}};
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&self.options, sizeof self.options, options, error));
    PFMT_TRY(pfmt_job_init(&self.job, runtime, error));
    const pfmt_status status = join(out, &self, place, error);
    end_round(&self);
    pfmt_state_release(&self.fresh);
    pfmt_policy_free(self.root);
    pfmt_policy_free(self.own);
    return status;
}
