#include "follow/root.h"

#include "core/trust/approvals.h"
#include "keys/dsse.h"

#include <inttypes.h>
#include <sodium.h>

/* What a root judges: an edition, or the link that stands for an earlier one. */
typedef struct {
    const pfmt_envelope *envelope;
    const pfmt_model_info *model;
    pfmt_visit *visit; /* where its attestations are; NULL for a link */
    const char *attestations;
    uint64_t until;
} candidate;

static pfmt_status fetch_attestations(pfmt_attestations *set, pfmt_visit *visit, const char *id,
                                      const pfmt_policy *root, pfmt_error *error)
{
    uint8_t *lines;
    size_t size;
    PFMT_TRY(pfmt_visit_attestations(&lines, &size, visit, error));
    const pfmt_status status =
        pfmt_attestations_add(set, (pfmt_bytes){lines, size}, id, root, error);
    free(lines);
    return status;
}

/* Returns 0 if the key has no attestation that counts. */
static uint64_t last_moment_of(const pfmt_identity *key, const char *type,
                               const pfmt_attestations *set)
{
    uint64_t last = 0;
    for (const pfmt_attestation *item = set->items; item < PFMT_END_OF(set->items, set->count);
         item++)
        if (item->counts && pfmt_same_text(item->key_id, key->id) && !strcmp(item->type, type))
            last = pfmt_max(last, item->expires ? item->expires : UINT64_MAX);
    return last;
}

/* The latest moment that enough of the rule's keys reach. */
static uint64_t last_moment_of_rule(const pfmt_approval_rule *rule, const pfmt_attestations *set)
{
    uint64_t last = 0;
    for (size_t key = 0; key < rule->key_count; key++) {
        const uint64_t moment = last_moment_of(&rule->keys[key], rule->type, set);
        size_t reaching = 0;
        for (size_t other = 0; moment > last && other < rule->key_count; other++)
            reaching += last_moment_of(&rule->keys[other], rule->type, set) >= moment;
        last = reaching >= rule->threshold ? moment : last;
    }
    return last;
}

static pfmt_status check_approvals(candidate *self, const pfmt_policy *root, pfmt_error *error)
{
    const pfmt_model_info *model = self->model;
    pfmt_attestations set = {0};
    pfmt_status status = self->visit
                             ? fetch_attestations(&set, self->visit, model->id, root, error)
                             : pfmt_attestations_add(&set, pfmt_bytes_of(self->attestations),
                                                     model->id, root, error);
    if (status == PFMT_OK)
        status = pfmt_policy_check_approvals(root, model->name, &set, error);
    for (size_t index = 0; status == PFMT_OK && index < root->approval_count; index++)
        if (pfmt_allowed_has(root->approvals[index].models, model->name))
            self->until = pfmt_min(self->until, last_moment_of_rule(&root->approvals[index], &set));
    pfmt_attestations_release(&set);
    return status;
}

/* The core's words are about models. */
static pfmt_status reword(pfmt_status status, const pfmt_model_info *model, pfmt_error *error)
{
    if (status == PFMT_ERR_UNTRUSTED)
        return pfmt_fail_hint(error, status,
                              "compare that id with the root's; the root is the `pfmt key export` "
                              "of the key that publishes the policy",
                              "it is signed by the key %s, which the root does not list",
                              model->key_id);
    if (status == PFMT_ERR_EXPIRED)
        return pfmt_fail_hint(error, status, "its publisher runs `pfmt policy publish` again",
                              "it expired at %s", pfmt_describe_moment(model->expires).text);
    return pfmt_error_within(error, status, "the root refuses it");
}

static pfmt_status check_under(candidate *self, const pfmt_policy *root, pfmt_error *error)
{
    const pfmt_model_info *model = self->model;
    const pfmt_claim claim = {
        &self->envelope->signer, model->id,      model->key_version, model->name,
        model->deployment,       model->release, model->expires};
    self->until = model->expires;
    PFMT_TRY(reword(pfmt_policy_check(root, &claim, error), model, error));
    if (!pfmt_policy_needs_approvals(root, model->name))
        return PFMT_OK;
    const pfmt_status status = check_approvals(self, root, error);
    return status == PFMT_ERR_UNAPPROVED ? reword(status, model, error) : status;
}

static pfmt_status judge(candidate *self, pfmt_root root, pfmt_error *error)
{
    pfmt_policy *rules;
    PFMT_TRY(pfmt_error_within(
        error, pfmt_policy_from_text(&rules, root.text, strlen(root.text), error), "the root"));
    rules->waived = root.waived;
    pfmt_status status =
        root.revocations ? pfmt_policy_add_revocations(rules, root.revocations, error) : PFMT_OK;
    if (status == PFMT_OK)
        status = check_under(self, rules, error);
    pfmt_policy_free(rules);
    return status;
}

static pfmt_status decode_envelope(pfmt_envelope *envelope, const char *text, pfmt_error *error)
{
    const size_t length = strlen(text);
    size_t size;
    if (!(envelope->bytes = malloc(length + 1)))
        return pfmt_fail_memory(error);
    if (sodium_base642bin(envelope->bytes, length, text, length, NULL, &size, NULL,
                          sodium_base64_VARIANT_ORIGINAL) != 0 ||
        size < PFMT_MIN_ENVELOPE_SIZE)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its envelope is not one in base64");
    envelope->size = size;
    return pfmt_envelope_check(envelope, error);
}

/* The name and the number are signed, so a link counts at no other place of any chain. */
static pfmt_status check_link_fits(const pfmt_manifest *link, const pfmt_edition *edition,
                                   size_t index, pfmt_error *error)
{
    uint64_t earlier;
    pfmt_digest digest;
    PFMT_TRY(pfmt_edition_read_mark(&earlier, link, error));
    if (earlier != index || strcmp(link->model.name, edition->model->name) != 0)
        return pfmt_fail(error, PFMT_ERR_UNEXPECTED, "it was signed for another chain or place");
    PFMT_TRY(
        pfmt_sha256_bytes(&digest, pfmt_bytes_of(pfmt_edition_root(edition, index + 1)), error));
    for (size_t at = 0; at < link->contents.file_count; at++) {
        const pfmt_file_info *file = &link->contents.files[at].info;
        if (!strcmp(file->path, PFMT_NEXT_ROOT_FILE) &&
            !memcmp(file->sha256, &digest, sizeof digest))
            return PFMT_OK;
    }
    return pfmt_fail(error, PFMT_ERR_TAMPERED, "it does not name the root that is listed with it");
}

static pfmt_status judge_link(pfmt_root root, const pfmt_edition *edition, size_t index,
                              pfmt_error *error)
{
    pfmt_envelope envelope = {0};
    pfmt_manifest manifest = {0};
    candidate link = {&envelope, &manifest.model};
    const char *encoded, *next_root;
    root.waived = PFMT_WAIVE_EXPIRY;
    pfmt_status status = pfmt_json_unpack(json_array_get(edition->chain, index), error,
                                          "{s:s, s:s, s:s}", "envelope", &encoded, "root",
                                          &next_root, "attestations", &link.attestations);
    if (status == PFMT_OK)
        status = decode_envelope(&envelope, encoded, error);
    if (status == PFMT_OK)
        status = pfmt_manifest_read(&manifest, &envelope, error);
    if (status == PFMT_OK)
        status = check_link_fits(&manifest, edition, index, error);
    if (status == PFMT_OK)
        status = judge(&link, root, error);
    pfmt_manifest_release(&manifest);
    pfmt_envelope_release(&envelope);
    if (status != PFMT_OK)
        pfmt_error_add_context(error, "handover %zu", index + 1);
    return status;
}

/* A root stands before the first link that it accepts, so that it skips no handover of its own. */
static pfmt_status locate(pfmt_root *root, const pfmt_edition *edition, pfmt_error *error)
{
    for (root->handovers = 0; root->handovers < json_array_size(edition->chain);
         root->handovers++) {
        const pfmt_status status = judge_link(*root, edition, root->handovers, error);
        if (status == PFMT_OK || status == PFMT_ERR_MEMORY)
            return status;
        PFMT_TRY(pfmt_job_advance(pfmt_reader_job(edition->reader), 0, error));
    }
    return PFMT_OK;
}

static pfmt_status walk(candidate *last, pfmt_root root, const pfmt_edition *edition,
                        pfmt_error *error)
{
    if (root.handovers > json_array_size(edition->chain))
        return pfmt_fail_hint(error, PFMT_ERR_STALE, "publish a newer one with the new root's key",
                              "it is from before handover %" PRIu64 " of the root", root.handovers);
    for (; root.handovers < json_array_size(edition->chain); root.handovers++) {
        PFMT_TRY(judge_link(root, edition, root.handovers, error));
        root.text = pfmt_json_text(json_array_get(edition->chain, root.handovers), "root");
    }
    return judge(last, root, error);
}

pfmt_status pfmt_root_judge(pfmt_acceptance *found, pfmt_root root, pfmt_edition *edition,
                            pfmt_error *error)
{
    candidate last = {pfmt_reader_envelope(edition->reader), edition->model, &edition->visit};
    pfmt_status status =
        root.handovers == PFMT_ANY_HANDOVERS ? locate(&root, edition, error) : PFMT_OK;
    if (status == PFMT_OK)
        status = walk(&last, root, edition, error);
    if (found)
        *found = (pfmt_acceptance){root.handovers, last.until};
    return pfmt_visit_pass_on(&edition->visit, status, error);
}

const char *pfmt_edition_root(const pfmt_edition *edition, uint64_t handovers)
{
    if (handovers == json_array_size(edition->chain) + 1)
        return edition->next_root;
    return handovers ? pfmt_json_text(json_array_get(edition->chain, handovers - 1), "root") : NULL;
}

pfmt_status pfmt_edition_make_link(json_t **out, pfmt_edition *edition, pfmt_error *error)
{
    const pfmt_envelope *envelope = pfmt_reader_envelope(edition->reader);
    pfmt_attestations set = {0};
    const pfmt_status status =
        fetch_attestations(&set, &edition->visit, edition->model->id, NULL, error);
    char *lines = status == PFMT_OK ? pfmt_attestations_format(&set) : NULL;
    *out =
        json_pack("{s:o, s:s, s:s}", "envelope", pfmt_json_base64(envelope->bytes, envelope->size),
                  "root", edition->next_root, "attestations", lines);
    free(lines);
    pfmt_attestations_release(&set);
    PFMT_TRY(status);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}
