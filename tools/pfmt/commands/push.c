#include "command.h"
#include "describe.h"

static pfmt_status push(session *run)
{
    const char *path = run->line.operands[0];
    pfmt_remote_options options = session_remote_options(run);
    TRY(option_size(&options.chunk_size, &run->line, OPTION_CHUNK_SIZE, 0, &run->error));
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    TRY(pfmt_push(&run->transfer, path, run->line.operands[1], run->policy, &options, &run->runtime,
                  &run->error));

    const pfmt_transfer_info *info = pfmt_transfer_describe(run->transfer);
    session_say(run, "pushed %s (%s%s) to %s", path,
                pfmt_describe_size(pfmt_reader_model(info->reader)->size).text,
                info->uploaded ? "" : ", which was there", info->reference);
    session_say(run, "digest %s", info->digest);
    session_merge(run, run->result, describe_transfer(info));
    session_merge(run, run->result,
                  json_pack("{s:o, s:b}", "file", text_json(path), "uploaded", info->uploaded));
    return PFMT_OK;
}

const command push_command = {
    .name = "push",
    .synopsis = "FILE REF",
    .summary = "publish a .pdm to a registry",
    .details =
        "Verifies a file, and publishes it as a CNCF ModelPack artifact. REF is HOST/NAME:TAG,\n"
        "or oci:FOLDER:TAG for an OCI layout. Credentials are those of `docker login`, or\n"
        "PFMT_REGISTRY_USER and PFMT_REGISTRY_PASSWORD. A file that is damaged is refused.",
    .examples = "  pfmt push model.pdm registry.example/team/detector:v3\n"
                "  pfmt push model.pdm oci:/media/usb/models:v3",
    .options = OPTION(CHUNK_SIZE) | TRANSFER_OPTIONS | POLICY_OPTIONS,
    .least_operands = 2,
    .most_operands = 2,
    .run = push,
};
