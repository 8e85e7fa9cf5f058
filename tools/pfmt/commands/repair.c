#include "command.h"
#include "describe.h"

static pfmt_status repair(session *run)
{
    const char *output = session_option(run, OPTION_OUTPUT);
    TRY(session_open_reader(run, run->line.operands[0]));
    const char *path = pfmt_reader_path(run->reader);
    const pfmt_repair_options options = {sizeof options, session_option(run, OPTION_FORCE) != NULL};
    const pfmt_status status = pfmt_reader_repair(run->reader, output, &options, &run->error);
    session_merge(
        run, run->result,
        json_pack("{s:o, s:o}", "file", text_json(path), "damage", describe_damage(run->reader)));
    const pfmt_damage damage = pfmt_reader_damage(run->reader);
    /* A file that was added to a sealed folder fails the call, but only after the rest is mended.
     */
    if (status == PFMT_ERR_TAMPERED && pfmt_reader_model(run->reader)->sealed && damage.found &&
        damage.lost_chunks == 0 && pfmt_reader_model(run->reader)->refusal)
        session_say(run, "repaired the sealed files of %s (%s)", path,
                    pfmt_describe_damage(damage).text);
    TRY(status);

    if (damage.found)
        session_say(run, "repaired %s (%s)", path, pfmt_describe_damage(damage).text);
    else
        session_say(run, "%s is intact", path);
    if (damage.found && pfmt_reader_model(run->reader)->sealed)
        session_say(run, "the files are as they were sealed, byte for byte");
    else if (damage.found || output)
        session_say(run, "%s is the published file, byte for byte", output ? output : path);
    session_merge(run, run->result,
                  json_pack("{s:o}", "output", text_json(output ? output : path)));
    return PFMT_OK;
}

const command repair_command = {
    .name = "repair",
    .synopsis = "FILE [-o OUT] [--from COPY]...",
    .summary = "restore what was published, byte for byte",
    .details =
        "Undoes damage, and checks the result against the signature. Without -o, the\n"
        "repaired file takes the place of FILE once it is complete. If the damage is beyond\n"
        "repair, it names the tensors or files that are lost, and writes nothing.\n"
        "If other data was appended to FILE, name an OUT, or drop that data with --force.\n"
        "Sealed files are mended where they lie. A file that was added to them stays.\n"
        "--from takes what parity cannot give from other copies of the file. Of a reference,\n"
        "it fetches only the chunks that are lacking.",
    .examples = "  pfmt repair model.pdm\n"
                "  pfmt repair download.pdm -o model.pdm --policy publisher.json\n"
                "  pfmt repair model.pdm --from backup/model.pdm",
    .options = OPTION(OUTPUT) | OPTION(FORCE) | OPTION(FROM) | TRANSFER_OPTIONS | POLICY_OPTIONS,
    .least_operands = 1,
    .most_operands = 1,
    .run = repair,
};
