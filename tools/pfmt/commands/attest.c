#include "command.h"
#include "describe.h"

static pfmt_status attest(session *run)
{
    pfmt_attest_options options = {sizeof options, session_option(run, OPTION_TYPE),
                                   option_input_path(session_option(run, OPTION_PREDICATE))};
    TRY(option_lifetime(&options.lifetime, &run->line, &run->error));
    TRY(session_load_key(run, session_option(run, OPTION_KEY)));
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    const pfmt_remote_options remote = session_remote_options(run);
    const pfmt_open_options model = {sizeof model, run->line.operands[0], .policy = run->policy,
                                     &run->runtime, .remote = &remote};
    TRY(pfmt_attest(&run->reader, &model, run->key, &options, &run->error));

    const char *place = pfmt_reader_path(run->reader),
               *type = options.type ? options.type : "approval";
    const pfmt_key_info *key = pfmt_key_describe(run->key);
    describe_warn_of_repair(run, place);
    session_say(run, "attested %s as \"%s\", with the key \"%s\"", place, type, key->name);
    session_say(run, "it is %s", describe_release(pfmt_reader_model(run->reader)).text);
    session_merge(run, run->result,
                  json_pack("{s:o, s:s, s:s, s:o}", "file", text_json(place), "type", type,
                            "key_id", key->id, "model", describe_model(run->reader)));
    return PFMT_OK;
}

const command attest_command = {
    .name = "attest",
    .synopsis = "FILE | REF --key NAME [--type TYPE] [--predicate FILE.json]",
    .summary = "approve a model, or attach a signed result to it",
    .details =
        "Verifies the model, signs a statement about it with your key, and stores that beside\n"
        "it: for a file or an S3 key in NAME.intoto.jsonl, and in a registry or a layout as a\n"
        "referrer. The model itself does not change. A policy's \"approvals\" say which\n"
        "statements a model needs before it loads.",
    .examples = "  pfmt attest model.pdm --key safety\n"
                "  pfmt attest registry.example/team/detector:v3 --key safety --expires 90d\n"
                "  pfmt attest model.pdm --key ci --type evaluation --predicate scores.json",
    .options = OPTION(TYPE) | OPTION(PREDICATE) | OPTION(EXPIRES) | KEY_OPTIONS | POLICY_OPTIONS |
               TRANSFER_OPTIONS,
    .least_operands = 1,
    .most_operands = 1,
    .run = attest,
};
