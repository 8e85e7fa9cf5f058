#include "command.h"
#include "describe.h"

static pfmt_status push(session *run)
{
    const char *path = run->line.operands[0];
    pfmt_remote_options options = session_remote_options(run);
    TRY(option_size(&options.chunk_size, &run->line, OPTION_CHUNK_SIZE, 0, &run->error));
    TRY(option_size(&options.layer_size, &run->line, OPTION_LAYER_SIZE, 0, &run->error));
    if (session_option(run, OPTION_LAYER_SIZE) && options.layer_size == 0)
        return usage_error(&run->error, "--layer-size takes a size above 0, such as 512M");
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    TRY(pfmt_push(&run->transfer, path, run->line.operands[1], run->policy, &options, &run->runtime,
                  &run->error));

    const pfmt_transfer_info *info = pfmt_transfer_describe(run->transfer);
    session_say(run, "pushed %s (%s%s) to %s", path,
                describe_whole_size(pfmt_reader_model(info->reader)).text,
                info->uploaded ? "" : ", which was there", info->reference);
    if (info->layer_count > 1)
        session_say(run, "it has %zu layers, of which %s had to be sent", info->layer_count,
                    pfmt_describe_size(info->moved_size).text);
    if (info->digest)
        session_say(run, "digest %s", info->digest);
    session_merge(run, run->result, describe_transfer(info));
    session_merge(run, run->result,
                  json_pack("{s:o, s:b}", "file", text_json(path), "uploaded", info->uploaded));
    return PFMT_OK;
}

const command push_command = {
    .name = "push",
    .synopsis = "PATH REF",
    .summary = "publish a model to a registry or a bucket",
    .details = "Verifies a model, and publishes it. One that is damaged is refused. REF is\n"
               "HOST/NAME:TAG in a registry, oci:FOLDER:TAG in an OCI layout, or s3://BUCKET/KEY.\n"
               "A large .pdm is cut into layers, and only those that are missing are sent.\n"
               "A sealed folder or file goes as its plain files and its seal: a layer or an\n"
               "object for each, so that other clients get a model that loads.\n"
               "It replaces only the same model, and never with a lower release or key version.\n"
               "The file's attestations go with it. It needs no approvals yet.\n"
               "Credentials are those of `docker login`, or PFMT_REGISTRY_USER and\n"
               "PFMT_REGISTRY_PASSWORD; for S3, those of the AWS CLI.",
    .examples = "  pfmt push model.pdm registry.example/team/detector:v3\n"
                "  pfmt push model.pdm s3://models/detector/v3.pdm\n"
                "  pfmt push sealed-folder/ s3://models/detector/v3/\n"
                "  pfmt push model.pdm oci:/media/usb/models:v3",
    .options =
        OPTION(FORCE) | OPTION(LAYER_SIZE) | OPTION(CHUNK_SIZE) | TRANSFER_OPTIONS | POLICY_OPTIONS,
    .least_operands = 2,
    .most_operands = 2,
    .run = push,
};
