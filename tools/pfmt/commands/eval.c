#include "command.h"
#include "running.h"

static json_t *show_share(session *run, const char *title, size_t part, size_t count,
                          double calibrated)
{
    const double share = (double)part / (double)count;
    char comparison[40] = "";
    if (calibrated >= 0)
        snprintf(comparison, sizeof comparison, "; calibrated: %.2f%%", 100 * calibrated);
    session_say(run, "%-11s %.2f%% (%zu of %zu)%s", title, 100 * share, part, count, comparison);
    return json_real(share);
}

static json_t *share_or_null(double share)
{
    return share < 0 ? json_null() : json_real(share);
}

static pfmt_status evaluate(session *run)
{
    const pfmt_evaluation *result;
    double least = 0;
    TRY(option_real(&least, &run->line, OPTION_MIN_ACCURACY, &run->error));
    if (least > 1)
        return usage_error(&run->error, "--min-accuracy takes a share up to 1, such as 0.9");
    TRY(running_open_model(run));
    TRY(running_open_samples(run, run->line.operands[1]));
    TRY(pfmt_evaluate(&result, run->classifier, run->samples, &run->error));
    running_report(run, result->repaired_rows, result->reloads);

    json_t *accuracy = show_share(run, "accuracy", result->correct, result->count, -1);
    json_t *escalated = show_share(run, "escalated", result->escalated, result->count,
                                   result->calibrated_escalated);
    json_t *uncertain = show_share(run, "under tau", result->uncertain, result->count,
                                   result->calibrated_uncertain);
    session_say(run, "latency     P50 %.2f ms, P90 %.2f ms, worst %.2f ms",
                1e3 * result->median_seconds, 1e3 * result->p90_seconds,
                1e3 * result->worst_seconds);
    if ((double)result->correct / (double)result->count < least) {
        session_warn(run, "the accuracy is below the %g%% that --min-accuracy asks for",
                     100 * least);
        session_note_outcome(run, EXIT_REFUSED);
    }
    if (result->has_drifted)
        session_warn(run,
                     "drift: %.2f%% of these inputs have a margin under tau, but %.2f%% of the "
                     "calibration's had",
                     100.0 * (double)result->uncertain / (double)result->count,
                     100 * result->calibrated_uncertain);
    session_merge(
        run, run->result,
        json_pack("{s:I, s:I, s:o, s:o, s:o, s:o, s:o, s:b, s:{s:f, s:f, s:f}}", "count",
                  (json_int_t)result->count, "correct", (json_int_t)result->correct, "accuracy",
                  accuracy, "escalation_rate", escalated, "calibrated_escalation_rate",
                  share_or_null(result->calibrated_escalated), "uncertain_rate", uncertain,
                  "calibrated_uncertain_rate", share_or_null(result->calibrated_uncertain), "drift",
                  result->has_drifted, "latency_ms", "p50", 1e3 * result->median_seconds, "p90",
                  1e3 * result->p90_seconds, "worst", 1e3 * result->worst_seconds));
    return PFMT_OK;
}

const command eval_command = {
    .name = "eval",
    .synopsis = "FILE DATA",
    .summary = "measure a classifier's accuracy and latency",
    .details =
        "Runs the model on labelled images: a folder of class folders, or a .npz with the\n"
        "arrays \"images\" and \"labels\". It warns if the share of close calls differs from\n"
        "the share that `pfmt calibrate` measured. `pfmt infer --help` explains ARI.",
    .examples = "  pfmt eval model.pdm validation/\n"
                "  pfmt eval model.pdm test.npz --ari full --skip 2000 --limit 1000",
    .options = OPTION(MIN_ACCURACY) | ARI_OPTIONS | SAMPLE_OPTIONS,
    .least_operands = 2,
    .most_operands = 2,
    .run = evaluate,
};
