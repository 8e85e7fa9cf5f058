#include "command.h"
#include "describe.h"

static pfmt_status pull(session *run)
{
    const char *output = session_option(run, OPTION_OUTPUT);
    const pfmt_remote_options options = session_remote_options(run);
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    TRY(pfmt_pull(&run->transfer, run->line.operands[0], output, run->policy, &options,
                  &run->runtime, &run->error));

    const pfmt_transfer_info *info = pfmt_transfer_describe(run->transfer);
    const pfmt_model_info *model = pfmt_reader_model(info->reader);
    session_say(run, "pulled %s (%s; \"%s\", signed by \"%s\", key %s version %u)", output,
                describe_whole_size(model).text, model->name, model->signer_name, model->key_id,
                model->key_version);
    if (options.reuse)
        session_say(run, "%s had to be fetched", pfmt_describe_size(info->moved_size).text);
    session_merge(run, run->result, describe_transfer(info));
    session_merge(run, run->result,
                  json_pack("{s:o, s:o}", "output", text_json(output), "damage",
                            describe_damage(info->reader)));
    return PFMT_OK;
}

const command pull_command = {
    .name = "pull",
    .synopsis = "REF -o PATH",
    .summary = "download a model, and verify it",
    .details =
        "Downloads from HOST/NAME:TAG, HOST/NAME@DIGEST, oci:FOLDER:TAG, s3://BUCKET/KEY,\n"
        "hf://ORG/NAME[/PATH] or an https URL. PATH appears only once it has been verified\n"
        "under your policy. Damage is repaired, with a warning.\n"
        "Of a .pdm, the parity is computed, and an interrupted download resumes.\n"
        "A sealed model comes as its plain files and its seal. Chunks that PATH has already\n"
        "are not fetched.\n"
        "It replaces only the same model, and never with a lower release or key version.\n"
        "The model's attestations are written beside the .pdm or the seal, as *.intoto.jsonl.",
    .examples =
        "  pfmt pull registry.example/team/detector:v3 -o model.pdm --expect-name detector\n"
        "  pfmt pull registry.example/team/detector:v4 -o model.pdm --reuse model.pdm\n"
        "  pfmt pull hf://team/detector -o detector/\n"
        "  pfmt pull https://models.example/detector.pdm -o model.pdm --policy publisher.json",
    .options = OPTION(OUTPUT) | OPTION(FORCE) | OPTION(REUSE) | TRANSFER_OPTIONS | POLICY_OPTIONS,
    .needs_output = true,
    .least_operands = 1,
    .most_operands = 1,
    .run = pull,
};
