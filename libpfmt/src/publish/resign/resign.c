#include "publish/resign/resign.h"

#include "keys/key.h"
#include "publish/writer/signing.h"
#include "publish/writer/stamp.h"

pfmt_status pfmt_resign_check(const pfmt_reader *reader, const char *destination,
                              const pfmt_key *key, pfmt_error *error)
{
    const pfmt_manifest *manifest = pfmt_reader_manifest(reader);
    PFMT_TRY(pfmt_reader_require_pdm(reader, "verify it, and seal it again", error));
    if (!pfmt_identity_equal(&key->identity, &pfmt_reader_envelope(reader)->signer))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "only the publisher's key can sign it again",
                              "it was signed with the key %s, not with \"%s\"",
                              manifest->model.key_id, pfmt_key_describe(key)->name);
    PFMT_TRY(pfmt_key_check_unlocked(key, error));
    if (manifest->model.payload_size >
        pfmt_round_up(manifest->contents.size, manifest->model.compressed ? PFMT_ALIGNMENT : 1))
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                         "it holds additions from a later version, which would be lost");
    return pfmt_output_check_not_input(destination, &pfmt_reader_input(reader)->opened, error);
}

pfmt_status pfmt_resigner_open(pfmt_resigner *self, pfmt_access access, pfmt_resign_request request,
                               pfmt_error *error)
{
    const pfmt_reader *reader = access.reader;
    const pfmt_key *signer = request.new_key ? request.new_key : request.key;
    *self = (pfmt_resigner){access, signer, .result = *pfmt_reader_model(reader)};
    const pfmt_manifest *old = pfmt_reader_manifest(reader);
    const pfmt_input payload = pfmt_payload_as_input(&self->access);
    self->builder = (pfmt_manifest_builder){.manifest.model.key_version = old->model.key_version,
                                            .code = old->layout.interleaver.code,
                                            .compresses = old->model.compressed,
                                            .resigns = true,
                                            .options.policy = request.policy};
    PFMT_TRY(
        pfmt_manifest_builder_copy(&self->builder, old, "payload_size code ", &payload, error));
    PFMT_TRY(pfmt_stamp_apply(&self->builder.manifest, request.stamp, error));
    PFMT_TRY(pfmt_stamp_inherit(&self->builder.manifest, old, request.force, error));
    self->result.release = self->builder.manifest.model.release;
    if (request.new_key) {
        PFMT_TRY(pfmt_manifest_builder_set_key(&self->builder, signer, error));
        self->result.key_id = signer->identity.id;
        self->result.key_version = signer->info.version;
    }
    PFMT_TRY(pfmt_signing_check(signer, self->result.key_version, "", request.policy, error));

    /* A rekeying can make any deployment's copy again, so replacing one loses nothing. */
    const pfmt_successor same = pfmt_successor_of(reader);
    self->successor = (pfmt_successor){&self->result, same.runtime, same.revoked_signers,
                                       request.key->identity.id, request.new_key != NULL};
    return pfmt_signing_create_output(
        &self->output, request.destination, pfmt_mode_of_copy(pfmt_reader_input(reader)),
        pfmt_same_model(&self->successor, request.force), signer, error);
}

pfmt_status pfmt_resigner_write(pfmt_resigner *self, pfmt_error *error)
{
    pfmt_status status =
        pfmt_container_write(&self->output, &self->builder, self->signer, self->access.job, error);
    if (status == PFMT_OK)
        status = pfmt_output_commit(&self->output, error);
    return pfmt_payload_report_losses(self->access, status, error);
}

void pfmt_resigner_close(pfmt_resigner *self)
{
    pfmt_output_close(&self->output);
    pfmt_manifest_builder_release(&self->builder);
}
