#include "review/audit/examine.h"

#include "model/formats/file_names.h"
#include "review/audit/format_audit.h"
#include "review/audit/other_formats.h"
#include "review/audit/pickles.h"
#include "review/audit/seals.h"
#include "review/audit/secrets.h"
#include "review/audit/shards.h"
#include "review/audit/signed_files.h"
#include "review/audit/text.h"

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

/*
 * A non-model file with a model's name is refused. The exceptions are SentencePiece tokenizers and
 * macOS sidecars, such as "._model.bin" for "model.bin".
 */
static pfmt_status check_binary(const pfmt_subject *subject, const pfmt_format *format)
{
    const bool is_model = pfmt_is_model_name(subject->name);
    const bool is_harmless =
        format != &pfmt_format_unknown &&
        (!pfmt_is_named_like_weights(subject->name) || format == &pfmt_format_sentencepiece ||
         (format == &pfmt_format_sidecar && PFMT_NAME_IS(subject->name, "._*")));
    if (is_harmless)
        pfmt_subject_identify(subject, format->name, PFMT_IS_OTHER);
    if (is_harmless || subject->others->count > 0 || pfmt_name_rules_out_model(subject->name) ||
        (!is_model && subject->audit->options.only_models))
        return PFMT_OK;
    pfmt_subject_identify(subject, "other", is_model ? PFMT_IS_MODEL : PFMT_IS_OTHER);
    return pfmt_fail(subject->error, PFMT_ERR_UNKNOWN_FORMAT,
                     "its format is not one that pfmt reads, or its start is damaged");
}

/* Pickles have no signature, so any file that is not a known kind of model may be one. */
static pfmt_status check_unknown(bool *is_text, const pfmt_subject *subject,
                                 const pfmt_format *format)
{
    pfmt_pickle_search search = {PFMT_PICKLE_INCIDENTAL};
    const char *data_format = NULL;
    bool is_pickle;
    const bool may_be_data =
        format == &pfmt_format_unknown || pfmt_is_named_like_weights(subject->name);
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
    *is_text = status == PFMT_OK && !is_pickle && !is_data && format->content == PFMT_HOLDS_TEXT;
    if (status != PFMT_OK || is_pickle || is_data || *is_text)
        return status;
    return check_binary(subject, format);
}

static pfmt_status check_known(const pfmt_subject *subject, const pfmt_format *format)
{
    PFMT_TRY(pfmt_subject_report_failure(subject, pfmt_examine_next_shard(subject)));
    subject->passed_over->is_everything = format->list_members != NULL;
    return format->list_members ? pfmt_examine_archive(subject, format)
                                : pfmt_examine_by_format(subject, format, NULL);
}

/* Sets `is_pdm` for a .pdm or a seal. A .pdm whose start is damaged is recognised by its end. */
static pfmt_status check_container(bool *is_pdm, const pfmt_subject *subject,
                                   const pfmt_format *format)
{
    bool is_seal;
    *is_pdm = false;
    PFMT_TRY(pfmt_subject_is_seal(&is_seal, subject));
    if (!is_seal && format != &pfmt_format_pdm && format != &pfmt_format_unknown &&
        !pfmt_ends_with(subject->name, ".pdm"))
        return PFMT_OK;
    pfmt_status status = pfmt_examine_container(subject, is_seal);
    /* Under any other name, a seal has no files. */
    if (status == PFMT_ERR_UNKNOWN_FORMAT && format == &pfmt_format_pdm)
        status = subject->error->status;
    /* A file of another format is no seal, and is audited for what it is as well. */
    if (is_seal && format != &pfmt_format_pdm && format != &pfmt_format_unknown &&
        !pfmt_format_holds_no_weights(format))
        return pfmt_subject_report_failure(subject, status);
    *is_pdm = status != PFMT_ERR_UNKNOWN_FORMAT;
    if (!*is_pdm)
        return PFMT_OK;
    subject->passed_over->is_everything = true;
    /* Its files show through it, and have been checked. Only another format's name misleads. */
    if (!pfmt_is_model_name(subject->name) || PFMT_NAME_IS(subject->name, "*.pdm"))
        subject->others->count = 0;
    return pfmt_subject_report_failure(subject, status);
}

/* Checks the subject as what its first bytes say. Plain text is left to the caller. */
static pfmt_status check_first_format(bool *is_text, const pfmt_subject *subject,
                                      const pfmt_format *format)
{
    bool is_pdm;
    if (pfmt_is_bundle_to_check(subject)) {
        PFMT_TRY(pfmt_subject_report_failure(subject, pfmt_examine_signed_files(subject)));
        return pfmt_examine_polyglot_pickle(subject);
    }
    PFMT_TRY(check_container(&is_pdm, subject, format));
    if (is_pdm)
        return pfmt_examine_polyglot_pickle(subject);
    if (format == &pfmt_format_unknown || format == &pfmt_format_pdm ||
        pfmt_format_holds_no_weights(format))
        return check_unknown(is_text, subject, format);
    PFMT_TRY(pfmt_subject_report_failure(subject, check_known(subject, format)));
    return format->starts_with_pickles ? PFMT_OK : pfmt_examine_polyglot_pickle(subject);
}

static pfmt_status check_other_formats(const pfmt_subject *subject,
                                       const pfmt_other_formats *others)
{
    pfmt_file_report *report = &subject->audit->report.file;
    pfmt_subject inner = *subject;
    inner.others = NULL;
    for (size_t index = 0; index < others->count; index++) {
        const pfmt_format *format = others->found[index].format;
        const pfmt_file_report before = *report;
        if (!format)
            continue;
        PFMT_TRY(pfmt_subject_report_failure(
            subject, format->list_members ? pfmt_examine_archive(&inner, format)
                                          : pfmt_examine_by_format(&inner, format, NULL)));
        /* The report names the first format that makes the file a model. */
        if (before.holds_model || (!report->holds_model && strcmp(before.format, "other") != 0))
            report->format = before.format;
    }
    return PFMT_OK;
}

static pfmt_status check(const pfmt_subject *file)
{
    const pfmt_format *format;
    pfmt_other_formats others;
    pfmt_subject subject = *file;
    bool is_text = false;
    subject.others = &others;
    PFMT_TRY(pfmt_format_sniff(&format, file->input, &file->audit->job, file->error));
    PFMT_TRY(pfmt_other_formats_find(&others, file, format));
    const pfmt_status status = check_first_format(&is_text, &subject, format);
    if (status == PFMT_ERR_IO)
        return status;
    PFMT_TRY(pfmt_subject_report_failure(file, status));
    PFMT_TRY(check_other_formats(file, &others));
    return is_text ? pfmt_examine_text(file) : pfmt_examine_also_as_text(file);
}

pfmt_status pfmt_examine_file(const pfmt_subject *subject)
{
    PFMT_TRY(pfmt_job_advance(&subject->audit->job, 0, subject->error));
    return pfmt_subject_report_failure(subject, pfmt_examine_with_secrets(subject, check));
}
