#include "command.h"

#include <math.h>

/* The estimate does not bear more digits. */
#define MOST_CONFIDENCE 0.999999

static json_t *describe_layout(const pfmt_trace_layout *layout)
{
    if (!layout)
        return json_null();
    return json_pack("{s:o, s:I, s:f, s:f, s:f}", "deployment", text_json(layout->deployment),
                     "key_version", (json_int_t)layout->key_version, "agreement", layout->agreement,
                     "deviations", layout->deviations, "chance", layout->chance);
}

static void show_layout(session *run, const char *heading, const pfmt_trace_layout *layout)
{
    session_say(run, "%-12s%s%s%s, key version %u: %.1f%% agree (%+.1f deviations)", heading,
                layout->deployment ? "deployment \"" : "no deployment",
                layout->deployment ? layout->deployment : "", layout->deployment ? "\"" : "",
                layout->key_version, 100 * layout->agreement, layout->deviations);
}

static void report(session *run, const char *leak)
{
    const pfmt_trace_info *info = pfmt_trace_describe(run->trace);
    const pfmt_trace_layout *next = pfmt_trace_ranked(run->trace, info->match_count);
    json_t *matches = json_array();
    for (size_t rank = 0; rank < info->match_count; rank++) {
        show_layout(run, "match", pfmt_trace_ranked(run->trace, rank));
        session_append(run, matches, describe_layout(pfmt_trace_ranked(run->trace, rank)));
    }
    if (info->match_count == 0)
        session_say(run, "match       none%s",
                    info->is_original ? "; its channels lie as the original's do" : "");
    session_say(run, "confidence  %s%.4f%%", info->confidence > MOST_CONFIDENCE ? "above " : "",
                100 * fmin(info->confidence, MOST_CONFIDENCE));
    if (next)
        show_layout(run, info->match_count ? "next" : "closest", next);
    session_say(run, "tried       %zu layout%s on %zu signs of %zu tensor%s; by luck, %.1f%% agree",
                info->layout_count, text_plural(info->layout_count), info->sign_count,
                info->tensor_count, text_plural(info->tensor_count),
                100 * info->unrelated_agreement);
    if (info->match_count > 1)
        session_warn(run, "several layouts fit, so the leak mixes their copies");
    session_merge(run, run->result,
                  json_pack("{s:o, s:o, s:f, s:o, s:b, s:I, s:I, s:I, s:f}", "file",
                            text_json(leak), "matches", matches, "confidence", info->confidence,
                            "next", describe_layout(next), "is_original", info->is_original,
                            "layouts", (json_int_t)info->layout_count, "tensors",
                            (json_int_t)info->tensor_count, "signs", (json_int_t)info->sign_count,
                            "unrelated_agreement", info->unrelated_agreement));
    session_note_outcome(run, info->match_count ? EXIT_GOOD : EXIT_REFUSED);
}

static pfmt_status trace(session *run)
{
    const char *leak = run->line.operands[0], *original = session_option(run, OPTION_ORIGINAL);
    const char *deployment = session_option(run, OPTION_DEPLOYMENT);
    uint64_t version = 0;
    pfmt_trace_options options = {
        .struct_size = sizeof options,
        .deployments = &deployment,
        .deployment_count = deployment != NULL,
        .deployment_file = option_input_path(session_option(run, OPTION_DEPLOYMENTS)),
        .architecture = session_option(run, OPTION_ARCH),
        .weights = session_option(run, OPTION_WEIGHTS),
        .state_dict = session_option(run, OPTION_STATE_DICT),
        .variant = session_option(run, OPTION_VARIANT),
    };
    if (!original)
        return usage_error(&run->error, "name the model that leaked, with --original");
    TRY(option_integer(&options.heads, &run->line, OPTION_HEADS, 1, 65536, &run->error));
    TRY(option_integer(&version, &run->line, OPTION_VERSION, 1, UINT32_MAX, &run->error));
    options.key_version = (uint32_t)version;
    TRY(session_load_key(run, session_option(run, OPTION_KEY)));

    /* Exit code 1 must mean that no layout fits, and never that a file is malformed. */
    const pfmt_status status =
        pfmt_trace_run(&run->trace, leak, original, run->key, &options, &run->runtime, &run->error);
    TRY(outcome_of(status) == EXIT_REFUSED ? session_blame_setup(run, status) : status);
    report(run, leak);
    return PFMT_OK;
}

const command trace_command = {
    .name = "trace",
    .synopsis = "CHECKPOINT --original SOURCE [--deployments FILE]",
    .summary = "find the deployment that a leaked checkpoint came from",
    .details =
        "Each version of your key gives each deployment its own order of channels. This\n"
        "finds the order that a leaked checkpoint has. The original is any .pdm that you\n"
        "made of the model, or the source itself with the --arch that it was hardened with.\n"
        "\n"
        "It exits with 0 if an order fits, with 1 if none does, and with 4 if it cannot\n"
        "tell: no deployment was named, or the two models have too little in common.",
    .examples = "  pfmt trace leak.safetensors --original model.pdm --deployments customers.txt\n"
                "  pfmt trace leak/ --original resnet50.pth --arch resnet --deployment eu-1",
    .options = OPTION(ORIGINAL) | OPTION(DEPLOYMENT) | OPTION(DEPLOYMENTS) | OPTION(VERSION) |
               OPTION(ARCH) | OPTION(HEADS) | CHOICE_OPTIONS | KEY_OPTIONS,
    .least_operands = 1,
    .most_operands = 1,
    .run = trace,
};
