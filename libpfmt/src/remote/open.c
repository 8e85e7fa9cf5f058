/* Opening a reader on a .pdm where it lies. */
#include "core/container/reader.h"
#include "remote/source.h"
#include "remote/table.h"

typedef struct {
    const pfmt_remote_options *options;
    const pfmt_runtime *runtime;
    pfmt_input inputs[1 + PFMT_MAX_COPIES];
    pfmt_remote *remotes[1 + PFMT_MAX_COPIES]; /* owned by the inputs; NULL for a path */
    size_t count;
} opener;

static pfmt_status add_reference(opener *self, const char *reference, pfmt_error *error)
{
    pfmt_remote *remote;
    const pfmt_remote_file *file;
    PFMT_TRY(pfmt_remote_open(&remote, reference, self->options, self->runtime, error));
    const pfmt_status status =
        pfmt_remote_pass_on(remote, pfmt_remote_choose_pdm(&file, remote), error);
    if (status != PFMT_OK) {
        pfmt_remote_free(remote);
        return status;
    }
    const pfmt_source_options options = {self->count ? PFMT_READ_PIECES : PFMT_READ_ONCE,
                                         .owns_remote = true};
    PFMT_TRY(pfmt_source_open_remote(&self->inputs[self->count], remote, file, options, error));
    self->remotes[self->count++] = remote;
    return PFMT_OK;
}

static pfmt_status add_place(opener *self, const char *place, pfmt_error *error)
{
    if (pfmt_is_remote(place, self->options))
        return add_reference(self, place, error);
    PFMT_TRY(pfmt_input_open(&self->inputs[self->count], place, error));
    self->count++;
    return PFMT_OK;
}

/* From here on, the remotes share the reader's job, so that no two callbacks run at once. */
static pfmt_status finish(pfmt_reader **out, opener *self, const pfmt_policy *policy,
                          pfmt_trust_need need, pfmt_error *error)
{
    PFMT_TRY(pfmt_reader_take_inputs(out, self->inputs, self->count, policy, need, self->runtime,
                                     error));
    for (size_t index = 0; index < self->count; index++)
        if (self->remotes[index])
            self->remotes[index]->job = &(*out)->job;
    return PFMT_OK;
}

pfmt_status pfmt_reader_inspect_remote(pfmt_reader **out, const char *reference,
                                       const pfmt_policy *policy,
                                       const pfmt_remote_options *options,
                                       const pfmt_runtime *runtime, pfmt_error *error)
{
    opener self = {options, runtime};
    *out = NULL;
    PFMT_TRY(add_reference(&self, reference, error));
    return finish(out, &self, policy, PFMT_TRUST_OPTIONAL, error);
}

pfmt_status pfmt_reader_open_remote(pfmt_reader **out, const char *place, const char *const *copies,
                                    size_t copy_count, const pfmt_policy *policy,
                                    const pfmt_remote_options *options, const pfmt_runtime *runtime,
                                    pfmt_error *error)
{
    opener self = {options, runtime};
    *out = NULL;
    PFMT_TRY(pfmt_reader_check_copy_count(copy_count, error));
    pfmt_status status = add_place(&self, place, error);
    for (size_t index = 0; status == PFMT_OK && index < copy_count; index++)
        status = add_place(&self, copies[index], error);
    if (status == PFMT_OK)
        return finish(out, &self, policy, PFMT_TRUST_REQUIRED, error);
    while (self.count > 0)
        pfmt_input_close(&self.inputs[--self.count]);
    return status;
}
