#include "command.h"
#include "describe.h"
#include "running.h"

static pfmt_status calibrate(session *run)
{
    const char *path = run->line.operands[0], *output = session_option(run, OPTION_OUTPUT);
    pfmt_ari_options ari;
    pfmt_calibrate_options options = {sizeof options, &ari};
    TRY(running_read_options(run, &ari));
    TRY(option_real(&options.quantile, &run->line, OPTION_QUANTILE, &run->error));
    if (options.quantile != 0 && ari.tau != 0)
        return usage_error(&run->error, "--quantile and --tau exclude each other");
    TRY(session_open_reader(run, path));
    TRY(session_load_signing_key(run));
    TRY(running_open_samples(run, run->line.operands[1]));
    TRY(pfmt_calibrate(run->reader, run->samples, output, run->key, &options, &run->error));
    describe_warn_of_repair(run, path);

    TRY(session_open_reader(run, output));
    const pfmt_model_info *model = pfmt_reader_model(run->reader);
    session_say(run, "wrote %s, signed by \"%s\"", output, model->signer_name);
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
    .summary = "measure ARI's settings, and sign them into the model",
    .details = "Runs the model on clean images, which need no labels. It sets tau to the margins'\n"
               "mean less 1.28 deviations, or to a quantile of them, measures how far the noise\n"
               "moves logits, and stores both with the escalation rate. It needs the signing key.",
    .examples =
        "  pfmt calibrate model.pdm validation/ -o calibrated.pdm\n"
        "  pfmt calibrate model.pdm test.npz --limit 2000 --quantile 0.05 -o calibrated.pdm",
    .options = NOISE_OPTIONS | SAMPLE_OPTIONS | OPTION(QUANTILE) | OPTION(OUTPUT) | KEY_OPTIONS,
    .needs_output = true,
    .least_operands = 2,
    .most_operands = 2,
    .run = calibrate,
};
