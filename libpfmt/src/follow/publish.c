/* Checking a policy, numbering and signing it, and putting it in its place. */
#include "core/base/environment.h"
#include "follow/current.h"
#include "follow/document.h"
#include "follow/lineage.h"
#include "follow/lock.h"
#include "keys/key.h"
#include "keys/keyring.h"

#include <inttypes.h>
#include <xxhash.h>

#define LOCK_SECONDS 120
#define REFUSED_HINT "check --key and --name, or publish it all the same with --force"

typedef struct {
    pfmt_publish_options options;
    pfmt_remote_options remote;
    pfmt_job job;
    pfmt_arena arena;
    pfmt_policy *policy, *root, *next_root;
    int lock;
    pfmt_lineage lineage;
    pfmt_edition_content content;
    char *folder; /* a temporary one, in which the edition is made */
    pfmt_policy_place made_place;
    pfmt_edition made;
} publisher;

static pfmt_status read_documents(publisher *self, pfmt_error *error)
{
    const pfmt_publish_options *options = &self->options;
    pfmt_edition_content *content = &self->content;
    if (!options->policy)
        return pfmt_fail(error, PFMT_ERR_USAGE, "name a policy file to publish");
    PFMT_TRY(
        pfmt_document_read(&self->policy, &content->policy, options->policy, &self->arena, error));
    if (!pfmt_policy_trusts_anyone(self->policy) && !self->remote.force)
        return pfmt_fail_in(error, PFMT_ERR_USAGE, options->policy,
                            "add a signer; to stop every model on every follower, pass --force",
                            "it lists no signer that it has not revoked");
    if (options->root)
        PFMT_TRY(pfmt_document_read_root(&self->root, &self->lineage.first_root, options->root,
                                         &self->arena, error));
    return options->next_root ? pfmt_document_read_root(&self->next_root, &content->next_root,
                                                        options->next_root, &self->arena, error)
                              : PFMT_OK;
}

/* The lock gives each of a keyring's processes a release of its own. */
static pfmt_status find_last(publisher *self, const char *place, pfmt_error *error)
{
    pfmt_lineage *lineage = &self->lineage;
    PFMT_TRY(pfmt_policy_place_parse(&lineage->place, place, &self->remote, &self->arena, error));
    const char *shown = lineage->place.shown;
    const char *copy = pfmt_arena_format(&self->arena, "%s/published/%016" PRIx64 ".pdm",
                                         lineage->follower.keyring->home,
                                         (uint64_t)XXH3_64bits(shown, strlen(shown)));
    if (!copy)
        return pfmt_fail_memory(error);
    lineage->copy_place = (pfmt_policy_place){copy, copy};
    lineage->force = self->remote.force;
    /* A keyring that cannot be written keeps no copy, of which keep_copy tells. */
    const pfmt_status status = pfmt_file_lock(&self->lock, copy, LOCK_SECONDS, &self->job, error);
    PFMT_TRY(status == PFMT_ERR_IO ? PFMT_OK : status);
    return pfmt_lineage_find(lineage, error);
}

static pfmt_status choose_name(publisher *self, pfmt_error *error)
{
    pfmt_lineage *lineage = &self->lineage;
    const char *last = lineage->last ? lineage->last->model->name : lineage->followed.name;
    const char *name = self->options.name ? self->options.name : last;
    if (!name && !(name = pfmt_policy_place_name(&lineage->place, &self->arena)))
        return pfmt_fail_memory(error);
    self->content.name = name;
    if (self->next_root && !pfmt_allowed_has(self->next_root->expected.models, name))
        return pfmt_fail_in(error, PFMT_ERR_USAGE, self->options.next_root,
                            "add that name to its \"models\"",
                            "this root would refuse the policy's name, \"%.255s\"", name);
    if (!last || strcmp(name, last) == 0)
        return PFMT_OK;
    if (!self->remote.force)
        return pfmt_fail_in(error, PFMT_ERR_USAGE, lineage->place.shown,
                            "leave out --name, or start another policy there with --force",
                            "its followers take only a policy with the name \"%.255s\"", last);
    lineage->last = NULL;
    return PFMT_OK;
}

/* A handover starts a new order, and so is the way back from a release that is too high. */
static pfmt_status choose_release(publisher *self, pfmt_error *error)
{
    const pfmt_lineage *lineage = &self->lineage;
    uint64_t *release = &self->content.stamp.release;
    const uint64_t last = lineage->last ? lineage->last->position.release : 0;
    const bool hands_over = self->content.next_root != NULL;
    if (!*release && last == PFMT_MAX_RELEASE && !hands_over)
        return pfmt_fail_in(error, PFMT_ERR_USAGE, lineage->place.shown,
                            "hand over to a new key with --next-root, which starts a new order",
                            "its release is the highest that there is");
    if (!*release)
        *release = last % PFMT_MAX_RELEASE + 1;
    if (*release > last || hands_over || self->remote.force)
        return PFMT_OK;
    return pfmt_fail_in(error, PFMT_ERR_USAGE, lineage->place.shown, "leave out --release",
                        "release %" PRIu64
                        " was published there, so followers would refuse %" PRIu64,
                        last, *release);
}

static pfmt_status make(publisher *self, pfmt_error *error)
{
    const char *scratch = pfmt_environment("TMPDIR");
    char *folder = pfmt_path_temporary(scratch ? scratch : "/tmp");
    const char *path = folder ? pfmt_arena_format(&self->arena, "%s/policy.pdm", folder) : NULL;
    pfmt_status status = path ? PFMT_OK : pfmt_fail_memory(error);
    if (status == PFMT_OK && mkdir(folder, S_IRWXU) != 0)
        status = pfmt_fail_errno(error, "create", folder);
    if (status != PFMT_OK) {
        free(folder);
        return status;
    }
    self->folder = folder;
    self->made_place = (pfmt_policy_place){path, self->lineage.place.shown};
    PFMT_TRY(pfmt_edition_write(path, &self->content, self->lineage.key, &self->job, error));
    return pfmt_edition_open(&self->made, &self->made_place, PFMT_VISIT_PATIENT, &self->job, error);
}

/* A user who has both keys has probably forgotten --key. */
static pfmt_status check_same_key(publisher *self, pfmt_error *error)
{
    const pfmt_lineage *lineage = &self->lineage;
    const char *last = lineage->last ? lineage->last->model->key_id : NULL, *name;
    if (!last || strcmp(last, lineage->key->identity.id) == 0)
        return PFMT_OK;
    if (pfmt_keyring_find(&name, lineage->follower.keyring, last, NULL) == PFMT_OK)
        return pfmt_fail_in(error, PFMT_ERR_USAGE, lineage->place.shown,
                            "check --key; if the root has both keys, name it with --root",
                            "the last policy there was signed by your key \"%s\"", name);
    pfmt_job_notice(&self->job,
                    "the last policy was signed by the key %s; followers take this one only if "
                    "their root lists your key too, which --root checks",
                    last);
    return PFMT_OK;
}

/* Judges the edition as a follower will, as far as the root is known here. */
static pfmt_status rehearse(publisher *self, pfmt_error *error)
{
    const pfmt_lineage *lineage = &self->lineage;
    pfmt_root root = pfmt_lineage_root(lineage, json_array_size(self->content.chain));
    pfmt_error cause;
    if (!root.text)
        return check_same_key(self, error);
    root.waived = PFMT_WAIVE_EXPIRY | PFMT_WAIVE_APPROVALS;
    if (pfmt_root_judge(NULL, root, &self->made, &cause) == PFMT_OK)
        return PFMT_OK;
    if (cause.status == PFMT_ERR_MEMORY || cause.status == PFMT_ERR_CANCELLED)
        return pfmt_error_pass_on(error, cause.status, &cause);
    return pfmt_fail_in(error, PFMT_ERR_USAGE, lineage->place.shown, REFUSED_HINT,
                        "followers would refuse the policy: %.800s", cause.message);
}

static pfmt_status write_file(const publisher *self, bool force, pfmt_error *error)
{
    const char *path = self->lineage.place.address;
    const char *inputs[] = {self->options.policy, self->options.root, self->options.next_root,
                            self->lineage.key->path};
    struct stat input;
    for (size_t index = 0; index < PFMT_COUNT_OF(inputs); index++)
        if (inputs[index] && stat(inputs[index], &input) == 0)
            PFMT_TRY(pfmt_output_check_not_input(path, &input, error));
    return pfmt_write_file(path, (pfmt_bytes){self->made.visit.bytes, self->made.visit.size},
                           PFMT_MODE_FILE, (pfmt_output_kind){.force = force}, error);
}

/* The occupant has been judged by the rules for policies, which `push` does not know. */
static pfmt_status store(publisher *self, pfmt_error *error)
{
    const pfmt_lineage *lineage = &self->lineage;
    pfmt_remote_options options = self->remote;
    pfmt_transfer *transfer;
    pfmt_policy *own;
    options.force |= lineage->is_taken;
    if (!lineage->place.is_remote)
        return write_file(self, options.force, error);
    PFMT_TRY(pfmt_policy_from_key(&own, lineage->key, error));
    own->waived = PFMT_WAIVE_EXPIRY;
    const pfmt_status status =
        pfmt_push(&transfer, self->made_place.address, lineage->place.address, own, &options,
                  &self->job.runtime, error);
    pfmt_transfer_free(transfer);
    pfmt_policy_free(own);
    return status;
}

static void keep_copy(publisher *self)
{
    const pfmt_bytes bytes = {self->made.visit.bytes, self->made.visit.size};
    pfmt_error error;
    if (pfmt_write_file(self->lineage.copy_place.address, bytes, PFMT_MODE_PRIVATE,
                        PFMT_REPLACE_OWN, &error) != PFMT_OK)
        pfmt_job_notice(&self->job,
                        "the keyring keeps no copy (%.400s), so the next release depends on the "
                        "store alone",
                        error.message);
}

static pfmt_status describe(publisher *self, pfmt_error *error)
{
    const pfmt_model_info *model = self->made.model;
    const pfmt_policy_info info = {
        .source = "published",
        .place = self->lineage.place.shown,
        .name = model->name,
        .id = model->id,
        .key_id = model->key_id,
        .release = model->release,
        .handovers = self->made.position.handovers,
        .expires = model->expires,
    };
    self->policy->expires = model->expires;
    return pfmt_policy_set_info(self->policy, info, error);
}

static pfmt_status publish(publisher *self, const char *place, pfmt_error *error)
{
    pfmt_stamp *stamp = &self->content.stamp;
    PFMT_TRY(pfmt_options_copy(&self->remote, sizeof self->remote, self->options.remote, error));
    PFMT_TRY(pfmt_options_copy(stamp, sizeof *stamp, self->options.stamp, error));
    if (!stamp->lifetime)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "pass --expires, such as 7d, and publish again before then",
                              "a published policy must expire, or a store could serve it for ever");
    PFMT_TRY(read_documents(self, error));
    PFMT_TRY(find_last(self, place, error));
    PFMT_TRY(choose_name(self, error));
    PFMT_TRY(pfmt_lineage_chain(&self->content.chain, &self->lineage, error));
    PFMT_TRY(choose_release(self, error));
    PFMT_TRY(make(self, error));
    if (!self->remote.force)
        PFMT_TRY(rehearse(self, error));
    PFMT_TRY(describe(self, error));
    PFMT_TRY(store(self, error));
    keep_copy(self);
    return PFMT_OK;
}

pfmt_status pfmt_policy_publish(pfmt_policy **out, const char *place, const pfmt_keyring *keyring,
                                const pfmt_key *key, const pfmt_publish_options *options,
                                const pfmt_runtime *runtime, pfmt_error *error)
{
    publisher self = {.lock = -1, .lineage = {{keyring, .job = &self.job}, key}};
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&self.options, sizeof self.options, options, error));
    PFMT_TRY(pfmt_job_init(&self.job, runtime, error));
    const pfmt_status status = publish(&self, place, error);
    pfmt_edition_close(&self.made);
    if (self.folder)
        pfmt_path_remove_tree(self.folder);
    free(self.folder);
    json_decref(self.content.chain);
    pfmt_lineage_release(&self.lineage);
    pfmt_file_unlock(self.lock);
    pfmt_policy_free(self.next_root);
    pfmt_policy_free(self.root);
    pfmt_arena_release(&self.arena);
    *out = self.policy;
    return pfmt_policy_free_on_error(out, status);
}
