#include <pfmt/rekey.h>

#include "model/kcr/relayout.h"
#include "model/kcr/seed.h"
#include "publish/resign/resign.h"
#include "publish/writer/stamp.h"

/* A tensor stays in memory from the writer's first request until all its bytes are read. */
typedef struct {
    struct rekeyer *rekeyer;
    const pfmt_stored_tensor *stored;
    pfmt_relayout relayout;
    uint64_t bytes_left;
    bool is_loaded;
} tensor_state;

typedef struct rekeyer {
    pfmt_reader *reader;
    pfmt_rekey_options options;
    pfmt_resigner resigner;
    pfmt_kcr from, to;
    tensor_state *tensors;
    pthread_mutex_t lock; /* guards the two layouts and the tensors' states */
} rekeyer;

static pfmt_status ensure_loaded(rekeyer *self, tensor_state *tensor, pfmt_error *error)
{
    const pfmt_stored_tensor *stored = tensor->stored;
    if (tensor->is_loaded)
        return PFMT_OK;
    /* The writer's other threads wait for this tensor, and the writer reports the progress. */
    pfmt_access access = self->resigner.access;
    pfmt_job job = pfmt_job_branch(access.job, access.job->runtime.threads);
    access.job = &job;
    pfmt_relayout_release(&tensor->relayout);
    PFMT_TRY(pfmt_error_about(
        error, pfmt_relayout_load(&tensor->relayout, access, stored, &self->from, &self->to, error),
        "tensor", stored->info.tensor.name));
    tensor->bytes_left = stored->extent.size;
    tensor->is_loaded = true;
    return PFMT_OK;
}

static pfmt_status read_moved(const pfmt_input *input, pfmt_extent part, void *bytes,
                              pfmt_error *error)
{
    tensor_state *tensor = input->context;
    rekeyer *self = tensor->rekeyer;
    pthread_mutex_lock(&self->lock);
    pfmt_status status = ensure_loaded(self, tensor, error);
    pthread_mutex_unlock(&self->lock);
    PFMT_TRY(status);

    status = pfmt_relayout_read(&tensor->relayout, part, bytes, error);
    pthread_mutex_lock(&self->lock);
    tensor->bytes_left -= part.size;
    if (tensor->bytes_left == 0)
        pfmt_relayout_release(&tensor->relayout);
    pthread_mutex_unlock(&self->lock);
    return status;
}

static pfmt_status move_channels(rekeyer *self, const pfmt_key *key, pfmt_error *error)
{
    static const pfmt_input_kind moved_kind = {read_moved};
    const pfmt_manifest *old = pfmt_reader_manifest(self->reader);
    pfmt_manifest_builder *builder = &self->resigner.builder;
    PFMT_TRY(pfmt_kcr_derive(&self->from, old, key, error));
    builder->manifest.kcr = json_deep_copy(old->kcr);
    self->tensors = pfmt_allocate(old->contents.tensor_count, sizeof *self->tensors);
    if (!builder->manifest.kcr || !self->tensors)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_kcr_name_secret(&builder->manifest, self->resigner.signer, error));
    for (size_t index = old->contents.file_count; index < old->contents.item_count; index++) {
        const pfmt_item *item = &old->contents.items[index];
        tensor_state *tensor = &self->tensors[item->index];
        *tensor = (tensor_state){self, &old->contents.tensors[item->index]};
        if (tensor->stored->plan)
            builder->inputs[index] = pfmt_input_of_kind(&moved_kind, tensor, item->extent.size, "");
    }
    return pfmt_kcr_derive(&self->to, &builder->manifest, self->resigner.signer, error);
}

static pfmt_status rekey(rekeyer *self, const pfmt_key *key, pfmt_error *error)
{
    const pfmt_model_info *old = pfmt_reader_model(self->reader);
    const char **deployment = &self->resigner.builder.manifest.model.deployment;
    *deployment = old->deployment;
    if (self->options.deployment)
        PFMT_TRY(
            pfmt_manifest_set_label(deployment, "deployment", self->options.deployment, error));
    if (old->kcr)
        PFMT_TRY(move_channels(self, key, error));
    return pfmt_resigner_write(&self->resigner, error);
}

static pfmt_status check_policy(const rekeyer *self, const pfmt_key *key, pfmt_error *error)
{
    const pfmt_key *new_key = self->options.new_key;
    const bool is_handed_on = new_key && !pfmt_identity_equal(&new_key->identity, &key->identity);
    const pfmt_waiver waiver = PFMT_WAIVE_VERSION | (is_handed_on ? PFMT_WAIVE_SIGNER : 0) |
                               pfmt_stamp_waiver(self->options.stamp);
    pfmt_policy *own, lenient;
    PFMT_TRY(pfmt_policy_from_key(&own, key, error));
    const pfmt_policy *policy = self->options.policy ? self->options.policy : own;
    const pfmt_status status =
        pfmt_reader_check_policy(self->reader, pfmt_policy_waive(&lenient, policy, waiver), error);
    pfmt_policy_free(own);
    return status;
}

pfmt_status pfmt_rekey(pfmt_reader *reader, const char *destination, const pfmt_key *key,
                       const pfmt_rekey_options *options, pfmt_error *error)
{
    rekeyer self = {reader, .lock = PTHREAD_MUTEX_INITIALIZER};
    PFMT_TRY(pfmt_options_copy(&self.options, sizeof self.options, options, error));
    const pfmt_resign_request request = {destination,
                                         key,
                                         self.options.new_key ? self.options.new_key : key,
                                         self.options.policy,
                                         self.options.force,
                                         self.options.stamp};
    pfmt_status status = pfmt_resign_check(reader, destination, key, error);
    if (status == PFMT_OK)
        status = check_policy(&self, key, error);
    /* The reader's own verdict has given way to check_policy's, which waives what a rekeying cures.
     */
    if (status == PFMT_OK)
        status = pfmt_resigner_open(&self.resigner, pfmt_untrusted(reader), request, error);
    if (status == PFMT_OK)
        status = rekey(&self, key, error);
    for (size_t index = 0; self.tensors && index < pfmt_reader_contents(reader)->tensor_count;
         index++)
        pfmt_relayout_release(&self.tensors[index].relayout);
    free(self.tensors);
    pfmt_kcr_release(&self.to);
    pfmt_kcr_release(&self.from);
    pfmt_resigner_close(&self.resigner);
    return pfmt_error_locate(error, status, pfmt_reader_path(reader));
}
