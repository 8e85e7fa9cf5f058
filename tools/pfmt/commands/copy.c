#include "command.h"
#include "describe.h"

static void show(session *run, const pfmt_promotion_info *info)
{
    const pfmt_model_info *model = pfmt_reader_model(info->reader);
    session_say(run, "copied %s to %s (%s), with %zu attestation%s", info->source,
                info->destination, describe_whole_size(model).text, info->attestation_count,
                text_plural(info->attestation_count));
    session_say(run, "it is %s, signed by \"%s\"", describe_release(model).text,
                model->signer_name);
    if (info->verified)
        session_say(run, "your policy accepts it, and every byte was verified");
    else
        session_say(run, "your policy accepts its signed metadata; the server made the copy, so "
                         "the weights were not read (`pfmt verify` reads them)");
    if (info->digest)
        session_say(run, "digest %s", info->digest);
    session_merge(
        run, run->result,
        json_pack("{s:o, s:o, s:s?, s:b, s:I, s:I, s:o, s:o}", "source", text_json(info->source),
                  "destination", text_json(info->destination), "digest", info->digest, "verified",
                  info->verified, "moved_size", (json_int_t)info->moved_size, "attestation_count",
                  (json_int_t)info->attestation_count, "model", describe_model(info->reader),
                  "damage", info->verified ? describe_damage(info->reader) : json_null()));
}

static pfmt_status copy(session *run)
{
    pfmt_remote_options options = session_remote_options(run);
    pfmt_promotion *promotion;
    TRY(option_size(&options.chunk_size, &run->line, OPTION_CHUNK_SIZE, 0, &run->error));
    TRY(option_size(&options.layer_size, &run->line, OPTION_LAYER_SIZE, 0, &run->error));
    if (session_option(run, OPTION_LAYER_SIZE) && options.layer_size == 0)
        return usage_error(&run->error, "--layer-size takes a size above 0, such as 512M");
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    TRY(pfmt_promote(&promotion, run->line.operands[0], run->line.operands[1], run->policy,
                     &options, &run->runtime, &run->error));
    show(run, pfmt_promotion_describe(promotion));
    pfmt_promotion_free(promotion);
    return PFMT_OK;
}

const command copy_command = {
    .name = "copy",
    .synopsis = "SOURCE DESTINATION",
    .summary = "promote a model to another place, with its attestations",
    .details =
        "Copies a model that your policy accepts, approvals included. Each place is a file,\n"
        "HOST/NAME:TAG, oci:FOLDER:TAG or s3://BUCKET/KEY. The source can also be on the Hub\n"
        "or at a URL, and the destination can be a folder.\n"
        "Within one registry or one S3 endpoint, the server makes the copy, and only the\n"
        "signed metadata is read. Elsewhere every byte is verified, and damage is repaired.\n"
        "It replaces only the same model, and never with a lower release.",
    .examples =
        "  pfmt copy registry.example/staging/detector:v3 registry.example/prod/detector:v3\n"
        "  pfmt copy s3://models/staging/detector.pdm s3://models/prod/\n"
        "  pfmt copy registry.example/prod/detector:v3 oci:/media/usb/models:v3",
    .options =
        OPTION(FORCE) | OPTION(LAYER_SIZE) | OPTION(CHUNK_SIZE) | TRANSFER_OPTIONS | POLICY_OPTIONS,
    .least_operands = 2,
    .most_operands = 2,
    .run = copy,
};
