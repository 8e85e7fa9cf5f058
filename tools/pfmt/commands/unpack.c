#include "command.h"
#include "describe.h"

#include <stdlib.h>

static pfmt_status unpack(session *run)
{
    const char *folder = session_option(run, OPTION_OUTPUT);
    TRY(session_open_reader(run, run->line.operands[0]));
    const char *path = pfmt_reader_path(run->reader);
    const pfmt_model_info *model = pfmt_reader_model(run->reader);
    if (session_option(run, OPTION_CANONICAL) && model->kcr)
        TRY(session_load_signing_key(run));

    size_t written, removed;
    const pfmt_unpack_options options = {
        sizeof options,
        run->key,
        session_option(run, OPTION_PRIVATE_KEY),
        {option_input_path(session_option(run, OPTION_PASSPHRASE_FILE)), getenv("PFMT_PASSPHRASE")},
        session_option(run, OPTION_FORCE) != NULL,
        &written,
        &removed,
        session_option(run, OPTION_SYNC) != NULL};
    const pfmt_status status = pfmt_unpack(run->reader, folder, &options, &run->error);
    session_merge(run, run->result,
                  json_pack("{s:o, s:o, s:o}", "file", text_json(path), "model",
                            describe_model(run->reader), "damage", describe_damage(run->reader)));
    TRY(status);

    describe_warn_of_repair(run, path);
    if (options.sync)
        session_say(run, "synced %s: wrote %zu file%s, and removed %zu", folder, written,
                    text_plural(written), removed);
    else if (model->part_count > 1)
        session_say(run, "unpacked %zu parts into %s%s", model->part_count, folder,
                    run->key ? ", with KCR undone" : "");
    else if (model->hardened)
        session_say(run, "unpacked %zu tensor%s into %s, as %s%s", model->tensor_count,
                    text_plural(model->tensor_count), folder, model->model_path,
                    run->key ? ", with KCR undone" : "");
    else
        session_say(run, "unpacked %zu file%s into %s", model->file_count,
                    text_plural(model->file_count), folder);
    session_merge(run, run->result,
                  json_pack("{s:o, s:I, s:I}", "output", text_json(folder), "written",
                            (json_int_t)written, "removed", (json_int_t)removed));
    return PFMT_OK;
}

const command unpack_command = {
    .name = "unpack",
    .synopsis = "FILE -o DIR [--sync] [--canonical]",
    .summary = "write out the verified files or weights",
    .details =
        "Writes a packed file's original files into DIR, or a hardened model as safetensors\n"
        "(ONNX for ONNX) with the source's names and dtypes, its config and its tokenizer.\n"
        "Damage is repaired in memory. Nothing appears before it is verified, and nothing in\n"
        "DIR is replaced: files that are right stay, and another model's files are an error.\n"
        "FILE can be a reference, as `pull` takes it.\n"
        "\n"
        "--sync brings a folder that `unpack` wrote to a new version of the same model. It writes\n"
        "only the files that differ, and removes those that the new version lacks. Files that you\n"
        "have added or changed are never removed, and only --force replaces them.",
    .examples = "  pfmt unpack model.pdm -o model\n"
                "  pfmt unpack registry.example/team/model:v2 -o model --sync\n"
                "  pfmt unpack model.pdm -o original --canonical",
    .options = OPTION(OUTPUT) | OPTION(FORCE) | OPTION(SYNC) | OPTION(CANONICAL) |
               OPTION(PRIVATE_KEY) | KEY_OPTIONS | TRANSFER_OPTIONS | POLICY_OPTIONS,
    .needs_output = true,
    .least_operands = 1,
    .most_operands = 1,
    .run = unpack,
};
