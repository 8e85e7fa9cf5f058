#include "command.h"
#include "running.h"

#include <stdlib.h>
#include <string.h>

#define DEFAULT_TOP 5

typedef struct {
    uint64_t top;
    json_t *predictions;
    float *logits;
    size_t rows, columns, capacity;
    size_t repaired_rows, reloads;
} collection;

/* The most probable class after `last`, which may be the class count. The answer is not among them.
 */
static size_t next_class(const pfmt_prediction *prediction, size_t last)
{
    const float *shares = prediction->probabilities;
    size_t best = prediction->class_count;
    for (size_t index = 0; index < prediction->class_count; index++) {
        const bool is_later = last == prediction->answer || shares[index] < shares[last] ||
                              (shares[index] == shares[last] && index > last);
        if (index != prediction->answer && is_later &&
            (best == prediction->class_count || shares[index] > shares[best]))
            best = index;
    }
    return best;
}

static void show(session *run, const collection *all, const char *name,
                 const pfmt_prediction *prediction)
{
    const char *path = pfmt_path_label(prediction->path);
    json_t *top = json_array();
    session_say(run, "%s: margin %.3f, %s, %zu pass%s", name, prediction->margin, path,
                prediction->passes, prediction->passes == 1 ? "" : "es");
    for (size_t rank = 0, index = prediction->answer;
         rank < all->top && index < prediction->class_count;
         rank++, index = next_class(prediction, index)) {
        const char *label = pfmt_classifier_label(run->classifier, index);
        session_say(run, "  %5.1f%%  %4zu%s%s", 100.0 * prediction->probabilities[index], index,
                    label ? "  " : "", label ? label : "");
        session_append(run, top,
                       json_pack("{s:I, s:s?, s:f}", "class", (json_int_t)index, "label", label,
                                 "probability", (double)prediction->probabilities[index]));
    }
    session_append(
        run, all->predictions,
        json_pack("{s:o, s:I, s:o, s:f, s:s, s:I, s:o}", "input", text_json(name), "class",
                  (json_int_t)prediction->answer, "top", top, "margin", prediction->margin, "path",
                  path, "passes", (json_int_t)prediction->passes, "votes",
                  prediction->votes ? json_integer((json_int_t)prediction->votes) : json_null()));
}

static pfmt_status keep_logits(session *run, collection *all, const pfmt_prediction *prediction)
{
    if (all->rows > 0 && prediction->class_count != all->columns)
        return usage_error(&run->error, "the inputs give different numbers of classes");
    all->columns = prediction->class_count;
    if (all->rows == all->capacity) {
        all->capacity = 2 * all->rows + 1;
        float *grown = reallocarray(all->logits, all->capacity, all->columns * sizeof *grown);
        if (!grown)
            return fail_for_memory(&run->error);
        all->logits = grown;
    }
    memcpy(all->logits + all->rows++ * all->columns, prediction->logits,
           all->columns * sizeof(float));
    return PFMT_OK;
}

static pfmt_status check_not_input(session *run, const char *output)
{
    for (size_t index = 0; index < run->line.operand_count; index++)
        if (option_would_replace(output, run->line.operands[index]))
            return usage_error(&run->error, "--logits would replace the input %s",
                               run->line.operands[index]);
    return PFMT_OK;
}

static pfmt_status classify_all(session *run, collection *all)
{
    const char *output = session_option(run, OPTION_LOGITS);
    const bool force = session_option(run, OPTION_FORCE) != NULL;
    TRY(option_integer(&all->top, &run->line, OPTION_TOP, 1, SIZE_MAX, &run->error));
    if (output)
        TRY(check_not_input(run, output));
    TRY(running_open_model(run));
    for (size_t operand = 1; operand < run->line.operand_count; operand++) {
        TRY(running_open_samples(run, run->line.operands[operand]));
        if (output)
            TRY(pfmt_check_npy_destination(output, run->samples, force, &run->error));
        for (size_t index = 0; index < pfmt_samples_count(run->samples); index++) {
            const pfmt_prediction *prediction;
            TRY(pfmt_classify(&prediction, run->classifier, run->samples, index, &run->error));
            if (prediction->class_count == 1 && !output)
                return usage_error(&run->error, "the model gives one score, and not one for each "
                                                "class; --logits writes that score");
            show(run, all, pfmt_samples_name(run->samples, index), prediction);
            all->repaired_rows += prediction->repaired_rows;
            all->reloads += prediction->reloads;
            if (output)
                TRY(keep_logits(run, all, prediction));
        }
    }
    running_report(run, all->repaired_rows, all->reloads);
    return output ? pfmt_save_npy(output, all->logits, all->rows, all->columns, force, &run->error)
                  : PFMT_OK;
}

static pfmt_status infer(session *run)
{
    collection all = {DEFAULT_TOP, json_array()};
    const pfmt_status status = classify_all(run, &all);
    session_merge(run, run->result, json_pack("{s:o}", "predictions", all.predictions));
    free(all.logits);
    return status;
}

const command infer_command = {
    .name = "infer",
    .synopsis = "FILE INPUT... [--ari off|full|screened] [--guard] [--logits OUT.npy]",
    .summary = "classify images with a hardened model",
    .details =
        "Verifies the model, runs it, and shows each input's top classes and the margin\n"
        "between the first two. An INPUT is a PNG or JPEG file, a folder of them, or a .npy\n"
        "or .npz: uint8 NHWC is prepared as pictures are, and float NCHW is used as it is.\n"
        "If the model does not say how to prepare a picture, give --size, --mean and --std.\n"
        "\n"
        "With ARI (adaptive robust inference), an answer is the average of several passes\n"
        "with noisy weights, and a close call \"escalates\" to a vote of more passes. ARI is\n"
        "off unless the model is calibrated or you pass --ari.",
    .examples = "  pfmt infer model.pdm cat.jpg dog.png\n"
                "  pfmt infer model.pdm batch.npy --ari off --logits logits.npy --quiet\n"
                "  pfmt infer model.pdm photos/ --ari full --seed 1 --top 1",
    .options = ARI_OPTIONS | SAMPLE_OPTIONS | OPTION(LOGITS) | OPTION(FORCE) | OPTION(TOP),
    .least_operands = 2,
    .most_operands = SIZE_MAX,
    .run = infer,
};
