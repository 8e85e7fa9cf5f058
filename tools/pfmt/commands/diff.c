#include "command.h"
#include "review/report/changes.h"

#define CHANGE(id, severity, summary)                                       \
    {                                                                       \
        id, PFMT_SEVERITY_##severity, PFMT_VERDICT_REFUSED, false, summary, \
            "check that this change was meant"                              \
    }

static const pfmt_rule rules[] = {
    [PFMT_CHANGE_KCR] =
        CHANGE("changed-kcr", WARNING, "A tensor has the same values in another layout."),
    [PFMT_CHANGE_QUANTIZATION] =
        CHANGE("changed-quantization", WARNING, "A tensor was only rounded."),
    [PFMT_CHANGE_RETYPED] = CHANGE("changed-retyped", WARNING, "A tensor has another type."),
    [PFMT_CHANGE_SPARSE] = CHANGE("changed-sparse", ERROR, "A few elements of a tensor changed."),
    [PFMT_CHANGE_STRUCTURED] =
        CHANGE("changed-structured", ERROR, "Whole channels of a tensor changed."),
    [PFMT_CHANGE_CONTINUOUS] =
        CHANGE("changed-continuous", ERROR, "Elements all over a tensor changed."),
    [PFMT_CHANGE_HIDDEN] = {"changed-hidden", PFMT_SEVERITY_ERROR, PFMT_VERDICT_REFUSED, false,
                            "A tensor has another layout, and the key to undo that is lacking.",
                            "pass the key that hardened it, with --key"},
    [PFMT_CHANGE_RESHAPED] = CHANGE("changed-reshaped", ERROR, "A tensor has another shape."),
    [PFMT_CHANGE_ADDED] = CHANGE("changed-added", ERROR, "A tensor was added."),
    [PFMT_CHANGE_REMOVED] = CHANGE("changed-removed", ERROR, "A tensor was removed."),
};
#define KIND_COUNT (sizeof rules / sizeof *rules)

/* Without --key, one of the user's own is taken if it opens unasked. What is no .pdm needs none. */
static pfmt_status load_key_for(session *run, const char *path, bool *has_kcr)
{
    const bool is_named =
        session_option(run, OPTION_KEY) || session_option(run, OPTION_PASSPHRASE_FILE);
    pfmt_reader_free(run->reader);
    *has_kcr = pfmt_reader_inspect(&run->reader, path, NULL, NULL, NULL) == PFMT_OK &&
               pfmt_reader_model(run->reader)->kcr;
    if (!*has_kcr || (run->key && strcmp(pfmt_key_describe(run->key)->id,
                                         pfmt_reader_model(run->reader)->key_id) == 0))
        return PFMT_OK;
    run->new_key = run->key;
    run->key = NULL;
    run->asks_nothing = !is_named;
    const pfmt_status status = session_load_signing_key(run);
    if (status != PFMT_OK) {
        pfmt_key_free(run->key);
        run->key = NULL;
    }
    return is_named ? status : PFMT_OK;
}

static void report_change(session *run, json_t *file, const pfmt_change *change)
{
    const pfmt_rule *rule = &rules[change->kind];
    const report_line words = changes_in_words(change);
    const uint64_t element = change->element_count ? change->elements->index : PFMT_NOWHERE;
    session_append(run, json_object_get(run->result, "tensors"), changes_json(run, change));
    reporting_add_finding(run, file,
                          &(pfmt_finding){rule, rule->severity, change->part, changes_name(change),
                                          element, PFMT_NOWHERE, words.text, rule->next_step});
    /* These hold for a whole model, and would bury the others. */
    if (change->kind == PFMT_CHANGE_KCR || change->kind == PFMT_CHANGE_QUANTIZATION ||
        change->kind == PFMT_CHANGE_HIDDEN)
        return;
    session_say(run, "%s%s%s: %s, %s", change->part ? change->part : "", change->part ? ": " : "",
                changes_name(change), pfmt_change_kind_name(change->kind), words.text);
    changes_show_elements(run, change);
}

static void report_all(session *run, const char *before, const char *after)
{
    const pfmt_change_kind kind = pfmt_diff_kind(run->diff);
    json_t *file = reporting_new_file(after, "same"), *counted = json_object();
    size_t counts[KIND_COUNT] = {0}, total = 0;
    report_line summary = {""};
    const pfmt_change *change;
    session_merge(run, run->result,
                  json_pack("{s:o, s:o, s:s, s:[]}", "before", text_json(before), "after",
                            text_json(after), "kind", pfmt_change_kind_name(kind), "tensors"));
    for (; (change = pfmt_diff_change(run->diff, total)); total++) {
        counts[change->kind]++;
        if (change->kind != PFMT_CHANGE_NONE)
            report_change(run, file, change);
    }
    for (size_t each = KIND_COUNT; each-- > 0;) {
        const char *name = pfmt_change_kind_name((pfmt_change_kind)each);
        session_merge(run, counted, json_pack("{s:I}", name, (json_int_t)counts[each]));
        if (counts[each] > 0)
            report_line_add(&summary, "%s %zu %s", *summary.text ? "," : ":", counts[each], name);
    }
    session_say(run, "%s%s (%zu tensor%s%s)",
                kind == PFMT_CHANGE_NONE      ? ""
                : kind <= PFMT_CHANGE_RETYPED ? "different, but only by: "
                                              : "different: ",
                pfmt_change_kind_name(kind), total, text_plural(total),
                kind == PFMT_CHANGE_NONE ? "" : summary.text);
    if (counts[PFMT_CHANGE_HIDDEN] > 0)
        session_warn(run, "the layouts differ, so KCR hides what else does; %s",
                     rules[PFMT_CHANGE_HIDDEN].next_step);
    session_merge(run, run->result, json_pack("{s:o}", "counts", counted));
    session_merge(run, file,
                  json_pack("{s:s}", "verdict", kind == PFMT_CHANGE_NONE ? "same" : "different"));
    reporting_keep_file(run, file);
}

static pfmt_status diff(session *run)
{
    const char *before = run->line.operands[0], *after = run->line.operands[1];
    pfmt_diff_options options = {sizeof options, .weights = session_option(run, OPTION_WEIGHTS),
                                 .state_dict = session_option(run, OPTION_STATE_DICT),
                                 .variant = session_option(run, OPTION_VARIANT)};
    bool has_kcr;
    TRY(reporting_begin(run));
    TRY(load_key_for(run, before, &has_kcr));
    options.before_key = has_kcr ? run->key : NULL;
    TRY(load_key_for(run, after, &has_kcr));
    options.after_key = has_kcr ? run->key : NULL;
    TRY(pfmt_diff_run(&run->diff, before, after, &options, &run->runtime, &run->error));
    report_all(run, before, after);
    return reporting_finish(run);
}

const command diff_command = {
    .name = "diff",
    .synopsis = "A B",
    .summary = "show how the tensors of two models differ",
    .details =
        "Compares two checkpoints, folders, archives or .pdm files, in any formats. It says of\n"
        "each tensor whether the change is sparse (with the bits), structured (with the\n"
        "channels), continuous (with its norms), only quantization, or only KCR. Seeing\n"
        "through KCR needs the key that applied it. It does not judge signers.\n\n"
        "Every file of weights counts. It exits with 0 if all are the same, with 1 if they are\n"
        "not, and with 4 if some could not be compared; --weights and --state-dict narrow it.",
    .examples = "  pfmt diff published.safetensors download.pth\n"
                "  pfmt diff gpt2/ model.pdm --key release --html changes.html",
    .options = CHOICE_OPTIONS | KEY_OPTIONS | REPORT_OPTIONS,
    .least_operands = 2,
    .most_operands = 2,
    .run = diff,
};
