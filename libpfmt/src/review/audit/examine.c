#include "review/audit/examine.h"

#include "core/base/placeholder.h"
#include "model/formats/file_names.h"
#include "review/audit/config.h"
#include "review/audit/container.h"
#include "review/audit/format_audit.h"
#include "review/audit/members.h"
#include "review/audit/pickles.h"
#include "review/audit/secrets.h"
#include "review/audit/shards.h"
#include "review/audit/signed_files.h"
#include "review/audit/templates.h"
#include "review/audit/yaml.h"

static bool is_named_like_weights(const pfmt_subject *subject)
{
    return pfmt_is_model_name(subject->name) || pfmt_name_weights_rank(subject->name);
}

static pfmt_status estimate_pickle_likelihood(pfmt_pickle_likelihood *likelihood,
                                              const pfmt_subject *subject)
{
    uint8_t start[2];
    PFMT_TRY(pfmt_input_read_padded(subject->input, (pfmt_extent){0, sizeof start}, start,
                                    subject->error));
    const bool has_name = pfmt_name_suggests_pickle(subject->name);
    const bool has_protocol = start[0] == 0x80 && start[1] >= 2 && start[1] <= 5;
    *likelihood = has_protocol && has_name   ? PFMT_PICKLE_CERTAIN
                  : has_protocol || has_name ? PFMT_PICKLE_LIKELY
                                             : PFMT_PICKLE_UNLIKELY;
    return PFMT_OK;
}

static pfmt_status check_text(const pfmt_subject *subject)
{
    const bool only_models = subject->audit->options.only_models;
    pfmt_error placeholder;
    pfmt_subject_identify(subject, "text", PFMT_IS_OTHER);
    if (pfmt_refuse_placeholder(subject->input, &placeholder) != PFMT_OK &&
        (pfmt_is_model_name(subject->name) || placeholder.status != PFMT_ERR_ABSENT ||
         (!only_models &&
          (placeholder.flaw == PFMT_FLAW_LFS_POINTER || pfmt_name_weights_rank(subject->name) ||
           pfmt_is_config_name(subject->name))))) {
        pfmt_subject_identify(subject, "other",
                              pfmt_is_model_name(subject->name) ? PFMT_IS_MODEL : PFMT_IS_OTHER);
        *subject->error = placeholder;
        return placeholder.status;
    }
    /* The text may be the error message with which a server refused a download. */
    if (!only_models && is_named_like_weights(subject))
        return pfmt_fail_hint(subject->error, PFMT_ERR_UNKNOWN_FORMAT,
                              "read it, since it may be an error saved by a failed download",
                              "it is named like a model, but is text");
    if (!only_models && PFMT_NAME_IS(subject->name, "*.py"))
        pfmt_subject_add_finding(subject, PFMT_RULE_SOURCE_CODE, PFMT_ANYWHERE,
                                 "this is Python code, and was not checked");
    if (PFMT_NAME_IS(subject->name, "*.yaml", "*.yml"))
        return pfmt_examine_yaml(subject);
    /* A source tree has templates for web pages, which honestly load each other. */
    if (PFMT_NAME_IS(subject->name, "*.jinja", "*.jinja2", "*.j2") &&
        (!only_models || strstr(subject->name, "chat")))
        return pfmt_examine_template_file(subject);
    return pfmt_examine_json(subject);
}

/*
 * A non-model file with a model's name is refused. The exceptions are SentencePiece tokenizers and
 * macOS sidecars, such as "._model.bin" for "model.bin".
 */
static pfmt_status check_binary(const pfmt_subject *subject, const pfmt_format *format)
{
    const bool is_model = pfmt_is_model_name(subject->name);
    const bool is_harmless =
        format != &pfmt_format_unknown &&
        (!is_named_like_weights(subject) || format == &pfmt_format_sentencepiece ||
         (format == &pfmt_format_sidecar && PFMT_NAME_IS(subject->name, "._*")));
    if (is_harmless)
        pfmt_subject_identify(subject, format->name, PFMT_IS_OTHER);
    if (is_harmless || (!is_model && subject->audit->options.only_models))
        return PFMT_OK;
    pfmt_subject_identify(subject, "other", is_model ? PFMT_IS_MODEL : PFMT_IS_OTHER);
    return pfmt_fail(subject->error, PFMT_ERR_UNKNOWN_FORMAT,
                     "its format is not one that pfmt reads, or its start is damaged");
}

/* Pickles have no signature, so any file that is not a known kind of model may be one. */
static pfmt_status check_unknown(const pfmt_subject *subject, const pfmt_format *format)
{
    pfmt_pickle_search search = {PFMT_PICKLE_INCIDENTAL};
    const char *data_format = NULL;
    bool is_pickle;
    const bool may_be_data = format == &pfmt_format_unknown || is_named_like_weights(subject);
    if (may_be_data && (!subject->audit->options.only_models || pfmt_is_model_name(subject->name)))
        PFMT_TRY(pfmt_find_data_format(&data_format, subject));
    const bool is_data = data_format != NULL;
    if (!is_data)
        PFMT_TRY(estimate_pickle_likelihood(&search.likelihood, subject));
    const pfmt_status status = pfmt_examine_pickles(&is_pickle, subject, search);
    subject->passed_over->is_everything = is_data;
    if (is_data)
        pfmt_subject_identify(subject, data_format, PFMT_IS_OTHER);
    else if (is_pickle)
        pfmt_subject_identify(subject, "pickle", PFMT_IS_MODEL);
    if (is_pickle && !is_data && status == PFMT_OK && subject->depth == 0)
        pfmt_subject_add_finding(
            subject, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_ANYWHERE,
            "its imports were checked, but of its numbers only arrays that are named like weights");
    if (status != PFMT_OK || is_pickle || is_data)
        return status;
    return format->content == PFMT_HOLDS_TEXT ? check_text(subject) : check_binary(subject, format);
}

static pfmt_status check_known(const pfmt_subject *subject, const pfmt_format *format)
{
    PFMT_TRY(pfmt_subject_report_failure(subject, pfmt_examine_next_shard(subject)));
    subject->passed_over->is_everything = format->list_members != NULL;
    return format->list_members ? pfmt_examine_archive(subject, format, pfmt_examine_file)
                                : pfmt_examine_by_format(subject, format, NULL);
}

static pfmt_status check(const pfmt_subject *subject)
{
    const pfmt_format *format;
    if (pfmt_is_bundle_to_check(subject)) {
        PFMT_TRY(pfmt_subject_report_failure(subject, pfmt_examine_signed_files(subject)));
        return pfmt_examine_polyglot_pickle(subject);
    }
    PFMT_TRY(pfmt_format_sniff(&format, subject->input, &subject->audit->job, subject->error));
    /* A .pdm whose start is damaged can still be recognised by its end. */
    if (format == &pfmt_format_pdm || format == &pfmt_format_unknown ||
        pfmt_ends_with(subject->name, ".pdm")) {
        const pfmt_status status = pfmt_examine_container(subject, pfmt_examine_file);
        if (status != PFMT_ERR_UNKNOWN_FORMAT) {
            subject->passed_over->is_everything = true;
            PFMT_TRY(pfmt_subject_report_failure(subject, status));
            return pfmt_examine_polyglot_pickle(subject);
        }
    }
    if (format == &pfmt_format_unknown || format == &pfmt_format_pdm ||
        pfmt_format_holds_no_weights(format))
        return check_unknown(subject, format);
    PFMT_TRY(pfmt_subject_report_failure(subject, check_known(subject, format)));
    return format->starts_with_pickles ? PFMT_OK : pfmt_examine_polyglot_pickle(subject);
}

pfmt_status pfmt_examine_file(const pfmt_subject *subject)
{
    PFMT_TRY(pfmt_job_advance(&subject->audit->job, 0, subject->error));
    return pfmt_subject_report_failure(subject, pfmt_examine_with_secrets(subject, check));
}
