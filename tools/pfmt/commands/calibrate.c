#include "command.h"
#include "describe.h"
#include "running.h"

static pfmt_status calibrate(session *run)
{
    const char *path = run->line.operands[0], *output = session_option(run, OPTION_OUTPUT);
    pfmt_ari_options ari;
    image_settings images;
    pfmt_calibrate_options options = {
        sizeof options, &ari, .force = session_option(run, OPTION_FORCE) != NULL, &run->stamp};
    TRY(option_stamp(&run->stamp, &run->line, &run->error));
    TRY(running_read_options(run, &ari));
    TRY(images_read_options(run, &options.images, &images));
    TRY(option_real(&options.quantile, &run->line, OPTION_QUANTILE, &run->error));
    if (options.quantile != 0 && ari.tau != 0)
        return usage_error(&run->error, "--quantile and --tau exclude each other");
    TRY(session_open_reader(run, path));
    TRY(session_load_signing_key(run));
    TRY(running_open_samples(run, run->line.operands[1]));
    TRY(pfmt_calibrate(run->reader, run->samples, output, run->key, &options, &run->error));
    describe_warn_of_repair(run, path);

    TRY(session_inspect(run, output, NULL));
    const pfmt_model_info *model = pfmt_reader_model(run->reader);
    session_say(run, "wrote %s, signed by \"%s\"", output, pfmt_key_describe(run->key)->name);
    describe_calibration(run, model->calibration);
    if (model->calibration->tau == 0 && ari.tau == 0)
        session_warn(run, "tau is 0, so nothing will escalate; the margins are spread widely, so "
                          "try --quantile 0.1");
    session_merge(run, run->result,
                  json_pack("{s:o, s:o, s:o}", "file", text_json(path), "output", text_json(output),
                            "model", describe_model(run->reader)));
    return PFMT_OK;
}

const command calibrate_command = {
    .name = "calibrate",
    .synopsis = "FILE DATA -o OUT",
    .summary = "measure the thresholds for voting, and sign them into the model",
    .details =
        "Prepares a model for ARI, which `pfmt infer --help` explains. It runs the model on\n"
        "ordinary images, which need no labels, and measures two thresholds: tau, the\n"
        "margin below which an input goes to a vote, and the gap between logits that noise\n"
        "cannot close. It signs both into a copy of the model, so it needs the key.",
    .examples =
        "  pfmt calibrate model.pdm validation/ -o calibrated.pdm\n"
        "  pfmt calibrate model.pdm test.npz --limit 2000 --quantile 0.05 -o calibrated.pdm",
    .options = NOISE_OPTIONS | SAMPLE_OPTIONS | OPTION(QUANTILE) | OPTION(OUTPUT) | OPTION(FORCE) |
               STAMP_OPTIONS | KEY_OPTIONS,
    .needs_output = true,
    .least_operands = 2,
    .most_operands = 2,
    .run = calibrate,
};
