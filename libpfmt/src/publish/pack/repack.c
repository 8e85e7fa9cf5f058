#include "publish/pack/repack.h"

#include "core/container/disk_shelf.h"
#include "keys/key.h"
#include "model/formats/table.h"
#include "publish/writer/stamp.h"

static pfmt_status is_one_container(bool *is_so, const pfmt_tree *source, pfmt_error *error)
{
    const pfmt_format *format = NULL;
    pfmt_input input;
    *is_so = false;
    if (source->file_count != 1)
        return PFMT_OK;
    PFMT_TRY(pfmt_tree_open(&input, source->files, error));
    const pfmt_status status = pfmt_format_by_signature(&format, &input, error);
    pfmt_input_close(&input);
    *is_so = format == &pfmt_format_pdm || pfmt_ends_with(source->files->name, ".pdm");
    return status;
}

/* A signer may renew its own file, or release it again. Another signer's must load as it is. */
static pfmt_status open_under(pfmt_repack *self, const char *path, const pfmt_policy *policy,
                              const pfmt_stamp *stamp, const pfmt_key *key, pfmt_job *job,
                              pfmt_error *error)
{
    pfmt_policy lenient;
    PFMT_TRY(pfmt_reader_open(&self->reader, path,
                              pfmt_policy_waive(&lenient, policy, pfmt_stamp_waiver(stamp)),
                              &job->runtime, error));
    if (pfmt_identity_equal(&key->identity, &pfmt_reader_envelope(self->reader)->signer))
        return PFMT_OK;
    pfmt_reader_free(self->reader);
    return pfmt_reader_open(&self->reader, path, policy, &job->runtime, error);
}

static pfmt_status open_trusted(pfmt_repack *self, const char *path,
                                const pfmt_write_options *options, const pfmt_key *key,
                                pfmt_job *job, pfmt_error *error)
{
    pfmt_policy *own = NULL;
    if (!options->policy)
        PFMT_TRY(pfmt_policy_from_key(&own, key, error));
    const pfmt_status status =
        open_under(self, path, own ? own : options->policy, options->stamp, key, job, error);
    pfmt_policy_free(own);
    PFMT_TRY(status);
    const pfmt_manifest *manifest = pfmt_reader_manifest(self->reader);
    if (manifest->model.payload_size > pfmt_round_up(manifest->contents.size, PFMT_ALIGNMENT))
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                         "it holds additions from a later version, which would be lost");
    PFMT_TRY(pfmt_error_locate(error, pfmt_reader_check_trust(self->reader, error), path));
    PFMT_TRY(pfmt_payload_view_open(&self->view, self->reader, error));
    const pfmt_damage damage = pfmt_reader_damage(self->reader);
    if (damage.found)
        pfmt_job_notice(job, "%s is damaged%s%s, and was repaired as it was read", path,
                        damage.file_count ? ": " : "", damage.files);
    return PFMT_OK;
}

static pfmt_status list_files(pfmt_repack *self, pfmt_error *error)
{
    const pfmt_manifest *old = pfmt_reader_manifest(self->reader);
    for (size_t index = 0; index < old->contents.file_count; index++) {
        pfmt_tree_entry file = self->view.tree.files[index];
        file.path = pfmt_arena_format(&self->files.arena, "%s/%s", pfmt_reader_path(self->reader),
                                      file.name);
        file.state.st_mode = old->contents.files[index].info.executable ? S_IXUSR : 0;
        if (!file.path)
            return pfmt_fail_memory(error);
        if (!pfmt_tree_leaves_out(&self->files, file.name, false))
            PFMT_TRY(pfmt_tree_add(&self->files, file, error));
    }
    for (size_t index = 0; index < old->contents.folder_count; index++) {
        const char *name = old->contents.folders[index];
        if (!pfmt_tree_leaves_out(&self->files, name, true))
            PFMT_TRY(PFMT_PUSH(self->files.empty_folders, self->files.empty_folder_count, error,
                               (pfmt_tree_entry){name, name}));
    }
    return PFMT_OK;
}

/* What a signer has said of its source is not repeated in another signer's name. */
static pfmt_status start_packed(pfmt_repack *self, pfmt_manifest_builder *builder, bool is_own,
                                pfmt_error *error)
{
    const pfmt_manifest *old = pfmt_reader_manifest(self->reader);
    self->files.filter = (pfmt_tree_filter){PFMT_TREE_CONTENT, pfmt_gate_exclusions(builder->gate)};
    PFMT_TRY(list_files(self, error));
    const bool is_whole = self->files.file_count == old->contents.file_count;
    return is_own ? pfmt_manifest_builder_keep(
                        builder, old, is_whole ? "origin source_signer " : "origin ", error)
                  : PFMT_OK;
}

static pfmt_status keep_hardened_manifest(pfmt_repack *self, pfmt_manifest_builder *builder,
                                          pfmt_error *error)
{
    const pfmt_manifest *old = pfmt_reader_manifest(self->reader);
    PFMT_TRY(pfmt_manifest_builder_copy(builder, old,
                                        "name key allowed requires chunks payload_size code ",
                                        &self->view.payload, error));
    if (!old->kcr)
        return PFMT_OK;
    /* The channels stay as that version of the key has laid them out. */
    builder->manifest.model.key_version = old->model.key_version;
    return pfmt_manifest_builder_keep(builder, old, "key ", error);
}

static pfmt_status start_hardened(pfmt_repack *self, pfmt_manifest_builder *builder, bool is_own,
                                  pfmt_error *error)
{
    pfmt_payload_view *view = &self->view;
    if (pfmt_reader_model(self->reader)->kcr && !is_own)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "name that key with --key, or unpack the file and pack the folder",
                              "its channels are laid out by the key that signed it, %s",
                              pfmt_reader_model(self->reader)->key_id);
    if (builder->options.exclude_count > 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "harden its source again, with --exclude",
                              "nothing can be left out of a hardened model");
    PFMT_TRY(keep_hardened_manifest(self, builder, error));
    PFMT_TRY(pfmt_payload_view_add_graphs(view, self->reader, error));
    PFMT_TRY(pfmt_payload_list_parts(pfmt_gate_unlisted(builder->gate), self->reader, error));
    PFMT_TRY(pfmt_payload_view_add_tensors(view, self->reader, error));
    pfmt_payload_view_drop_scales(view);
    for (size_t index = 0; index < view->tree.file_count; index++)
        PFMT_TRY(
            pfmt_gate_add_file(builder->gate, &view->tree.files[index], PFMT_USE_STORED, error));
    return pfmt_gate_add_tensors(builder->gate, PFMT_GATE_CONTAINER, &view->list, NULL, error);
}

pfmt_status pfmt_repack_open(pfmt_repack *repack, const pfmt_tree *source,
                             pfmt_manifest_builder *builder, const pfmt_key *key, pfmt_job *job,
                             pfmt_error *error)
{
    bool is_container;
    const bool is_sealed = pfmt_path_is_sealed(source->root);
    PFMT_TRY(is_one_container(&is_container, source, error));
    if (!is_container && !is_sealed)
        return PFMT_OK;
    if (!is_sealed)
        PFMT_TRY(pfmt_gate_add_file(builder->gate, source->files, PFMT_USE_CONTAINER, error));
    PFMT_TRY(open_trusted(repack, is_sealed ? source->root : source->files->path, &builder->options,
                          key, job, error));
    PFMT_TRY(pfmt_stamp_inherit(&builder->manifest, pfmt_reader_manifest(repack->reader),
                                builder->options.force, error));
    if (!builder->options.name)
        PFMT_TRY(pfmt_manifest_builder_keep(builder, pfmt_reader_manifest(repack->reader), "name ",
                                            error));
    const bool is_own =
        pfmt_identity_equal(&key->identity, &pfmt_reader_envelope(repack->reader)->signer);
    return pfmt_reader_model(repack->reader)->hardened
               ? start_hardened(repack, builder, is_own, error)
               : start_packed(repack, builder, is_own, error);
}

void pfmt_repack_close(pfmt_repack *repack)
{
    pfmt_tree_release(&repack->files);
    pfmt_payload_view_release(&repack->view);
    pfmt_reader_free(repack->reader);
    *repack = (pfmt_repack){0};
}
