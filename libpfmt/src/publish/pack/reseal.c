#include "publish/pack/reseal.h"

#include "core/base/moment.h"
#include "core/container/seals.h"
#include "core/trust/sidecar.h"
#include "keys/key.h"
#include "publish/writer/stamp.h"

/* A pattern that matches only this path. */
static const char *pattern_for(pfmt_arena *arena, const char *path)
{
    char *pattern = pfmt_arena_allocate(arena, 2 * strlen(path) + 2, 1), *end = pattern;
    if (!pattern)
        return NULL;
    for (*end++ = '/'; *path; *end++ = *path++)
        if (strchr("*?[\\", *path))
            *end++ = '\\';
    return pattern;
}

/* What was left out may be private, or may change all the time. */
static pfmt_status exclude_ignored(pfmt_reseal *self, pfmt_write_options *options, const char *seal,
                                   pfmt_error *error)
{
    const json_t *ignored = pfmt_reader_manifest(self->old)->seal.ignored;
    const int length = (int)((const char *)pfmt_path_name(seal).data - seal);
    const char **patterns =
        pfmt_arena_allocate(&self->arena, json_array_size(ignored) + 1, sizeof *patterns);
    if (!patterns)
        return pfmt_fail_memory(error);
    options->exclude = patterns;
    for (size_t index = 0; index < json_array_size(ignored); index++) {
        const char *name = json_string_value(json_array_get(ignored, index));
        const char *path = pfmt_arena_format(&self->arena, "%.*s%s", length, seal, name);
        struct stat state;
        if (!path || !(patterns[options->exclude_count] = pattern_for(&self->arena, name)))
            return pfmt_fail_memory(error);
        pfmt_tree usual = {0};
        options->exclude_count +=
            lstat(path, &state) == 0 && !pfmt_tree_leaves_out(&usual, name, false);
    }
    return PFMT_OK;
}

static pfmt_status read_attestations(pfmt_reseal *self, const char *path, pfmt_error *error)
{
    uint8_t *lines;
    size_t size;
    PFMT_TRY(pfmt_sidecar_read(&lines, &size, path, error));
    const pfmt_status status = pfmt_attestations_add(&self->attestations, (pfmt_bytes){lines, size},
                                                     pfmt_reader_model(self->old)->id, NULL, error);
    free(lines);
    return status;
}

pfmt_status pfmt_reseal_start(pfmt_reseal *self, pfmt_write_options *options, const char *path,
                              const pfmt_key *key, pfmt_error *error)
{
    pfmt_error problem;
    pfmt_status status = pfmt_seal_read_alone(&self->old, path, options->policy, NULL, &problem);
    if (status == PFMT_OK)
        status = read_attestations(self, path, &problem);
    /* The output judges what is there and is no seal. */
    if (status == PFMT_ERR_MEMORY || !self->old)
        return status == PFMT_ERR_MEMORY ? pfmt_fail_memory(error) : PFMT_OK;
    self->is_own = pfmt_identity_equal(&key->identity, &pfmt_reader_envelope(self->old)->signer);
    self->keeps_code = self->is_own && options->code_rate == 0 && options->code_block == 0;
    return self->is_own && options->exclude_count == 0 && !options->force
               ? exclude_ignored(self, options, path, error)
               : PFMT_OK;
}

pfmt_status pfmt_reseal_inherit(const pfmt_reseal *self, pfmt_manifest_builder *builder,
                                pfmt_error *error)
{
    if (!self->old || (!self->is_own && !pfmt_reader_model(self->old)->signer_name))
        return PFMT_OK;
    const pfmt_manifest *old = pfmt_reader_manifest(self->old);
    pfmt_model_info *model = &builder->manifest.model;
    const bool force = builder->options.force;
    if (self->keeps_code)
        builder->code = old->layout.interleaver.code;
    if (!builder->options.name)
        model->name = old->model.name;
    if (strcmp(model->name, old->model.name) != 0)
        return PFMT_OK;
    if (self->is_own && model->key_version < old->model.key_version && !force)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "use the newer key, or pass --force",
                              "its seal has version %u of this key, and yours is version %u",
                              old->model.key_version, model->key_version);
    PFMT_TRY(pfmt_stamp_inherit(&builder->manifest, old, force, error));
    if (pfmt_has_expired(model->expires) && model->expires == old->model.expires) {
        if (!force)
            return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                                  "renew it with --expires, or pass --force for no expiry",
                                  "its seal has expired");
        model->expires = 0;
    }
    return PFMT_OK;
}

pfmt_status pfmt_reseal_report(const pfmt_reseal *self, const char *path, pfmt_job *job,
                               pfmt_error *error)
{
    pfmt_reader *new;
    if (self->old && !self->is_own)
        pfmt_job_notice(job, "%s replaces a seal by another key, %s", path,
                        pfmt_reader_model(self->old)->key_id);
    if (self->attestations.count == 0)
        return PFMT_OK;
    PFMT_TRY(pfmt_seal_read_alone(&new, path, NULL, NULL, error));
    if (strcmp(pfmt_reader_model(new)->id, pfmt_reader_model(self->old)->id) != 0)
        pfmt_job_notice(job,
                        "the attestations in %s" PFMT_SIDECAR_SUFFIX
                        " are about the earlier seal; this one needs `pfmt attest` again",
                        path);
    pfmt_reader_free(new);
    return PFMT_OK;
}

void pfmt_reseal_release(pfmt_reseal *self)
{
    pfmt_attestations_release(&self->attestations);
    pfmt_arena_release(&self->arena);
    pfmt_reader_free(self->old);
}
