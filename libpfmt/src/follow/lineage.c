#include "follow/lineage.h"

#include "follow/document.h"
#include "keys/key.h"

#include <unistd.h>

#define UNFINISHED (PFMT_WAIVE_EXPIRY | PFMT_WAIVE_APPROVALS)

static bool is_fatal(pfmt_status status)
{
    return status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED;
}

/* `root` may be NULL. */
static pfmt_status lists(bool *is_listed, const char *root, const pfmt_key *key, pfmt_error *error)
{
    pfmt_policy *policy = NULL;
    const pfmt_status status =
        root ? pfmt_policy_from_text(&policy, root, strlen(root), error) : PFMT_OK;
    *is_listed = pfmt_policy_trusts(policy, &key->identity);
    pfmt_policy_free(policy);
    return is_fatal(status) ? status : PFMT_OK;
}

static pfmt_status accepts(bool *is_accepted, const char *text, pfmt_edition *edition,
                           pfmt_error *error)
{
    const pfmt_root root = {text, PFMT_ANY_HANDOVERS, .waived = UNFINISHED};
    const pfmt_status status =
        text ? pfmt_root_judge(NULL, root, edition, error) : PFMT_ERR_UNTRUSTED;
    *is_accepted = status == PFMT_OK;
    return is_fatal(status) ? status : PFMT_OK;
}

static pfmt_status is_trusted_here(bool *is_trusted, pfmt_lineage *self, pfmt_error *error)
{
    pfmt_edition *occupant = &self->occupant, *copy = &self->copy;
    const pfmt_identity *signer = &pfmt_reader_envelope(occupant->reader)->signer;
    pfmt_policy *own;
    PFMT_TRY(pfmt_policy_from_keyring(&own, self->follower.keyring, error));
    *is_trusted =
        pfmt_identity_equal(signer, &self->key->identity) || pfmt_policy_trusts(own, signer);
    pfmt_policy_free(own);
    if (!*is_trusted)
        PFMT_TRY(accepts(is_trusted, self->followed.root, occupant, error));
    if (*is_trusted)
        return PFMT_OK;
    /* Anyone can hand over to a key, so that counts only until the key has published here. */
    if (copy->model)
        return accepts(is_trusted, pfmt_edition_root(copy, copy->position.handovers), occupant,
                       error);
    return lists(is_trusted, pfmt_edition_root(occupant, occupant->position.handovers), self->key,
                 error);
}

/* Whoever can write to the store could otherwise choose the name, the release and the chain. */
static pfmt_status check_believable(pfmt_lineage *self, pfmt_error *error)
{
    const pfmt_model_info *model = self->occupant.model, *copy = self->copy.model;
    const pfmt_root first = {self->first_root, PFMT_ANY_HANDOVERS, .waived = UNFINISHED};
    bool is_trusted;
    if (copy && strcmp(copy->name, model->name) != 0)
        return pfmt_fail(error, PFMT_ERR_UNEXPECTED,
                         "it is the policy \"%.255s\", and you published \"%.255s\" there",
                         model->name, copy->name);
    if (first.text)
        return pfmt_root_judge(NULL, first, &self->occupant, error);
    PFMT_TRY(is_trusted_here(&is_trusted, self, error));
    return is_trusted
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_UNTRUSTED,
                           "it is signed by the key %s, which you do not trust", model->key_id);
}

/* A place that cannot be read counts as free, since writing without `force` looks again. */
static pfmt_status read_occupant(pfmt_lineage *self, pfmt_error *error)
{
    pfmt_edition *occupant = &self->occupant;
    pfmt_error cause;
    pfmt_status status =
        pfmt_edition_open(occupant, &self->place, PFMT_VISIT_PATIENT, self->follower.job, &cause);
    self->is_taken = status != PFMT_ERR_IO;
    if (!self->is_taken || (occupant->input.kind && occupant->input.size == 0))
        return PFMT_OK;
    if (status == PFMT_OK)
        status = check_believable(self, &cause);
    if (status == PFMT_OK)
        self->last = occupant;
    if (status == PFMT_OK || status == PFMT_ERR_USAGE || is_fatal(status))
        return pfmt_error_pass_on(error, status, &cause);
    return self->force ? PFMT_OK
                       : pfmt_fail_in(error, PFMT_ERR_USAGE, self->place.shown,
                                      status == PFMT_ERR_UNTRUSTED
                                          ? "check --key; if the root has both keys, name it with "
                                            "--root; or replace the policy with --force"
                                          : PFMT_FORCE_HINT,
                                      PFMT_NOT_REPLACED "%.800s", cause.message);
}

static pfmt_status read_copy(pfmt_lineage *self, pfmt_error *error)
{
    pfmt_error cause;
    if (access(self->copy_place.address, F_OK) != 0)
        return PFMT_OK;
    const pfmt_status status = pfmt_edition_open(&self->copy, &self->copy_place, PFMT_VISIT_PATIENT,
                                                 self->follower.job, &cause);
    if (status != PFMT_OK && !is_fatal(status))
        pfmt_job_notice(self->follower.job,
                        "the copy of the last published policy is of no use (%.400s: %.400s)",
                        cause.file, cause.message);
    return is_fatal(status) ? pfmt_error_pass_on(error, status, &cause) : PFMT_OK;
}

pfmt_status pfmt_lineage_find(pfmt_lineage *lineage, pfmt_error *error)
{
    pfmt_edition *copy = &lineage->copy;
    const pfmt_status status = pfmt_state_read(&lineage->followed, &lineage->follower, error);
    if (is_fatal(status))
        return status;
    if (status != PFMT_OK || !pfmt_same_text(lineage->followed.place.shown, lineage->place.shown))
        pfmt_state_release(&lineage->followed);
    PFMT_TRY(read_copy(lineage, error));
    PFMT_TRY(read_occupant(lineage, error));
    if (copy->model &&
        (!lineage->last || pfmt_position_is_before(lineage->last->position, copy->position)))
        lineage->last = copy;
    return PFMT_OK;
}

pfmt_root pfmt_lineage_root(const pfmt_lineage *lineage, uint64_t handovers)
{
    const pfmt_state *followed = &lineage->followed;
    if (handovers > 0)
        return (pfmt_root){pfmt_edition_root(lineage->last, handovers), handovers};
    return (pfmt_root){lineage->first_root                 ? lineage->first_root
                       : followed->position.handovers == 0 ? followed->root
                                                           : NULL};
}

/* A link cannot get approvals later, and without them no follower would get past it. */
static pfmt_status check_handover(pfmt_lineage *self, pfmt_error *error)
{
    pfmt_edition *last = self->last;
    pfmt_root former = pfmt_lineage_root(self, json_array_size(last->chain));
    bool is_listed;
    PFMT_TRY(lists(&is_listed, last->next_root, self->key, error));
    if (!is_listed)
        return pfmt_fail_in(error, PFMT_ERR_USAGE, self->place.shown,
                            "use a key of the new root; if no follower has taken the handover, "
                            "--force takes it back",
                            "its root was handed over, and the new one lacks the key \"%s\"",
                            self->key->name);
    former.waived = PFMT_WAIVE_EXPIRY;
    const pfmt_status status = former.text ? pfmt_root_judge(NULL, former, last, error) : PFMT_OK;
    if (status != PFMT_ERR_UNAPPROVED)
        return status;
    return pfmt_fail_in(error, PFMT_ERR_USAGE, self->place.shown,
                        "have it approved with `pfmt attest` first, or take it back with --force",
                        "the handover that was published there lacks the old root's approvals");
}

pfmt_status pfmt_lineage_chain(json_t **out, pfmt_lineage *lineage, pfmt_error *error)
{
    pfmt_edition *last = lineage->last;
    json_t *link;
    *out = json_array();
    for (size_t index = 0; last && index < json_array_size(last->chain); index++)
        pfmt_json_push(out, json_incref(json_array_get(last->chain, index)));
    if (!*out)
        return pfmt_fail_memory(error);
    if (!last || !last->next_root)
        return PFMT_OK;
    const pfmt_status status = check_handover(lineage, error);
    if (status == PFMT_ERR_USAGE && lineage->force) {
        pfmt_job_notice(lineage->follower.job, "the last handover is taken back; a follower that "
                                               "has it already refuses this policy");
        return PFMT_OK;
    }
    PFMT_TRY(status);
    PFMT_TRY(pfmt_edition_make_link(&link, last, error));
    return pfmt_json_append(*out, link, error);
}

void pfmt_lineage_release(pfmt_lineage *lineage)
{
    pfmt_edition_close(&lineage->copy);
    pfmt_edition_close(&lineage->occupant);
    pfmt_state_release(&lineage->followed);
}
