#include "review/audit/text.h"

#include "core/base/placeholder.h"
#include "model/formats/base/word_list.h"
#include "model/formats/file_names.h"
#include "review/audit/config.h"
#include "review/audit/loaders.h"
#include "text/encoding.h"

#include <stdio.h>

static bool is_yaml(const pfmt_subject *subject)
{
    return PFMT_NAME_IS(subject->name, "*.yaml", "*.yml");
}

/* A source tree has templates for web pages, which honestly load each other. */
static bool is_template(const pfmt_subject *subject)
{
    return PFMT_NAME_IS(subject->name, "*.jinja", "*.jinja2", "*.j2") &&
           (!subject->audit->options.only_models || strstr(subject->name, "chat"));
}

static pfmt_status check_by_name(const pfmt_subject *subject)
{
    if (is_yaml(subject))
        return pfmt_examine_yaml(subject);
    if (is_template(subject))
        return pfmt_examine_template_file(subject);
    if (pfmt_is_mlflow_name(subject->name))
        return pfmt_examine_mlflow(subject);
    if (PFMT_NAME_IS(subject->name, "config.cfg"))
        return pfmt_examine_spacy_config(subject);
    if (pfmt_word_list_has("custom_generate/generate.py */custom_generate/generate.py ",
                           subject->name))
        pfmt_subject_add_finding(subject, PFMT_RULE_REMOTE_CODE, PFMT_ANYWHERE,
                                 "transformers runs a file of this name as the model's `generate`");
    return pfmt_examine_json(subject);
}

/* People type these files, so a flaw in one is seldom cured by another download. */
static pfmt_status check_content(const pfmt_subject *subject)
{
    const pfmt_status status = check_by_name(subject);
    if (status == PFMT_ERR_MALFORMED && !subject->error->hint[0])
        snprintf(subject->error->hint, sizeof subject->error->hint,
                 "correct it in an editor, or ask its author to");
    return status;
}

/* Whether a placeholder matters under this name. An empty "notes.bin" stands for nothing. */
static bool misses_content(const pfmt_subject *subject, const pfmt_error *placeholder)
{
    if (pfmt_is_model_name(subject->name) || placeholder->status != PFMT_ERR_ABSENT)
        return true;
    return !subject->audit->options.only_models &&
           (placeholder->flaw == PFMT_FLAW_LFS_POINTER || pfmt_is_config_name(subject->name) ||
            (pfmt_name_weights_rank(subject->name) && subject->input->size > 0));
}

pfmt_status pfmt_examine_text(const pfmt_subject *subject)
{
    const bool only_models = subject->audit->options.only_models;
    pfmt_error placeholder;
    pfmt_subject_identify(subject, "text", PFMT_IS_OTHER);
    if (pfmt_refuse_placeholder(subject->input, &placeholder) != PFMT_OK &&
        misses_content(subject, &placeholder)) {
        pfmt_subject_identify(subject, "other",
                              pfmt_is_model_name(subject->name) ? PFMT_IS_MODEL : PFMT_IS_OTHER);
        *subject->error = placeholder;
        return placeholder.status;
    }
    if (!only_models && subject->input->size > 0 && pfmt_is_named_like_weights(subject->name))
        return pfmt_fail_hint(
            subject->error, PFMT_ERR_UNKNOWN_FORMAT,
            "read it; replace it if it should be a model, and rename it otherwise",
            "it is named like a model, but is text");
    if (!only_models && PFMT_NAME_IS(subject->name, "*.py"))
        pfmt_subject_add_finding(subject, PFMT_RULE_SOURCE_CODE, PFMT_ANYWHERE,
                                 "this is Python code, and was not checked");
    PFMT_TRY(check_content(subject));
    return pfmt_examine_pipeline(subject);
}

pfmt_status pfmt_examine_also_as_text(const pfmt_subject *subject)
{
    pfmt_file_report *report = &subject->audit->report.file;
    const char *format = report->format;
    /* Jinja copies any character that is outside its tags. */
    pfmt_text_summary text = {is_template(subject) && !PFMT_NAME_IS(subject->name, "._*")};
    if (is_yaml(subject) || pfmt_is_config_name(subject->name))
        PFMT_TRY(pfmt_text_detect(&text, subject->input, &subject->audit->job, subject->error));
    const pfmt_status status = text.is_text ? check_content(subject) : PFMT_OK;
    report->format = format;
    return status;
}
