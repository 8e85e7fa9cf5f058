#include "running.h"

#include "describe.h"

#include <math.h>
#include <string.h>

static const char *const modes[] = {
    [PFMT_ARI_OFF] = "off", [PFMT_ARI_FULL] = "full", [PFMT_ARI_SCREENED] = "screened"};

static pfmt_status read_amount(session *run, double *number, option which)
{
    size_t count;
    TRY(option_reals(number, &count, 1, &run->line, which, &run->error));
    if (count > 0 && *number < 0)
        return usage_error(&run->error, "\"%s\" is below 0", session_option(run, which));
    if (count > 0 && *number == 0)
        *number = PFMT_ZERO;
    return PFMT_OK;
}

pfmt_status running_read_options(session *run, pfmt_ari_options *options)
{
    const char *mode = session_option(run, OPTION_ARI);
    uint64_t cap = INT64_MAX;
    *options =
        (pfmt_ari_options){sizeof *options, .has_seed = session_option(run, OPTION_SEED) != NULL};
    for (pfmt_ari_mode named = PFMT_ARI_OFF; mode && named <= PFMT_ARI_SCREENED; named++)
        if (strcmp(mode, modes[named]) == 0)
            options->mode = named;
    if (mode && options->mode == PFMT_ARI_DEFAULT)
        return usage_error(&run->error, "--ari takes off, full or screened, not \"%s\"", mode);
    TRY(read_amount(run, &options->sigma, OPTION_SIGMA));
    TRY(read_amount(run, &options->tau, OPTION_TAU));
    TRY(read_amount(run, &options->gap, OPTION_GAP));
    TRY(option_integer(&options->passes, &run->line, OPTION_PASSES, 1, PFMT_MAX_PASSES,
                       &run->error));
    TRY(option_integer(&options->votes, &run->line, OPTION_VOTES, 1, PFMT_MAX_PASSES, &run->error));
    TRY(option_integer(&options->seed, &run->line, OPTION_SEED, 0, UINT64_MAX, &run->error));
    TRY(option_integer(&cap, &run->line, OPTION_MAX_ESCALATIONS, 0, INT64_MAX, &run->error));
    options->max_escalations = cap ? (int64_t)cap : PFMT_ZERO;
    return PFMT_OK;
}

pfmt_status running_open_model(session *run)
{
    pfmt_ari_options options;
    image_settings settings;
    const pfmt_image_options *images;
    double flip_rate = 0;
    TRY(images_read_options(run, &images, &settings));
    TRY(option_real(&flip_rate, &run->line, OPTION_MEMORY_FLIPS, &run->error));
    TRY(running_read_options(run, &options));
    TRY(session_open_reader(run, run->line.operands[0]));
    TRY(pfmt_classifier_open(&run->classifier, run->reader, &options, &run->error));
    TRY(pfmt_classifier_set_images(run->classifier, images, &run->error));
    if (session_option(run, OPTION_GUARD))
        TRY(pfmt_classifier_guard(run->classifier, &run->error));
    if (flip_rate > 0)
        TRY(pfmt_classifier_drill(run->classifier, flip_rate, &run->error));
    const pfmt_ari_options *chosen = pfmt_classifier_options(run->classifier);
    if (chosen->mode == PFMT_ARI_SCREENED && isinf(chosen->gap))
        session_warn(
            run, "the model is not calibrated, so every input gets full ARI; see `pfmt calibrate`");
    else if (chosen->mode == PFMT_ARI_FULL && !pfmt_reader_model(run->reader)->calibration &&
             options.tau == 0)
        session_warn(run, "the model is not calibrated, so tau is %g; see `pfmt calibrate`",
                     chosen->tau);
    else if (chosen->mode == PFMT_ARI_OFF &&
             (options.sigma != 0 || options.passes || options.votes))
        session_warn(run, "ARI is off, so its settings do nothing; pass --ari full");
    return PFMT_OK;
}

pfmt_status running_open_samples(session *run, const char *path)
{
    uint64_t skip = 0, limit = SIZE_MAX;
    TRY(option_integer(&skip, &run->line, OPTION_SKIP, 0, SIZE_MAX, &run->error));
    TRY(option_integer(&limit, &run->line, OPTION_LIMIT, 1, SIZE_MAX, &run->error));
    pfmt_samples_free(run->samples);
    TRY(pfmt_samples_open(&run->samples, path, &run->runtime, &run->error));
    pfmt_samples_narrow(run->samples, skip, limit);
    if (pfmt_samples_count(run->samples) == 0)
        return usage_error(&run->error, "--skip leaves no image of %s", path);
    return PFMT_OK;
}

static void report_guard(session *run, size_t repaired_rows, size_t reloads)
{
    json_t *work = !session_option(run, OPTION_GUARD)
                       ? json_null()
                       : json_pack("{s:I, s:I}", "repaired_rows", (json_int_t)repaired_rows,
                                   "reloads", (json_int_t)reloads);
    session_merge(run, run->result, json_pack("{s:o}", "guard", work));
    if (reloads > 0)
        session_warn(run, "the weights changed in memory beyond repair; the guard loaded them "
                          "again before it answered");
    else if (repaired_rows > 0)
        session_warn(
            run, "the weights changed in memory; the guard repaired %zu row%s before it answered",
            repaired_rows, repaired_rows == 1 ? "" : "s");
}

void running_report(session *run, size_t repaired_rows, size_t reloads)
{
    const pfmt_ari_options *options = pfmt_classifier_options(run->classifier);
    session_merge(run, run->result,
                  json_pack("{s:o, s:o, s:o, s:{s:s, s:f, s:I, s:I, s:f, s:o}}", "file",
                            text_json(run->line.operands[0]), "model", describe_model(run->reader),
                            "damage", describe_damage(run->reader), "ari", "mode",
                            modes[options->mode], "sigma", options->sigma, "passes",
                            (json_int_t)options->passes, "votes", (json_int_t)options->votes, "tau",
                            options->tau, "gap",
                            isinf(options->gap) ? json_null() : json_real(options->gap)));
    report_guard(run, repaired_rows, reloads);
    describe_warn_of_repair(run, run->line.operands[0]);
}
