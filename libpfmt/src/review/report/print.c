/* Printing a report in one of its forms, to a string or a file. */
#include "core/base/output.h"
#include "review/report/forms.h"

#include <fnmatch.h>
#include <unistd.h>

#define REPORT_HEAD_SIZE 8192

static const struct {
    pfmt_form_writer *write;
    const char *beginnings[3]; /* shell patterns for the head of such a file; the last is NULL */
} forms[] = {
    [PFMT_REPORT_JSON] = {pfmt_form_write_json, {"{*\"pfmt_version\": *"}},
    [PFMT_REPORT_SARIF] = {pfmt_form_write_sarif, {"{*sarif*\"name\": \"pfmt\"*"}},
    [PFMT_REPORT_JUNIT] = {pfmt_form_write_junit, {"<?xml *<testsuite name=\"pfmt *"}},
    [PFMT_REPORT_HTML] = {pfmt_form_write_html, {"<!doctype html>*<title>pfmt *"}},
    [PFMT_REPORT_MARKDOWN] = {pfmt_form_write_markdown, {"### pfmt: *"}},
    [PFMT_REPORT_ANNOTATIONS] = {pfmt_form_write_annotations, {"::*,title=pfmt *"}},
    [PFMT_REPORT_SUMMARY] = {pfmt_form_write_summary,
                             {"skipped, as no model *", "[0-9]* files[:\n]*"}},
    [PFMT_REPORT_POLICY] = {pfmt_form_write_policy, {"{*\"signers\": \\[],*\"allow_imports\"*"}},
};

static pfmt_status check_form(pfmt_report_form form, pfmt_error *error)
{
    return form < PFMT_COUNT_OF(forms)
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_USAGE, "a report has no form %d", (int)form);
}

pfmt_status pfmt_report_format(char **out, const pfmt_report *report, pfmt_report_form form,
                               pfmt_error *error)
{
    size_t size;
    *out = NULL;
    PFMT_TRY(check_form(form, error));
    FILE *stream = report->out_of_memory ? NULL : open_memstream(out, &size);
    const bool is_written = stream && forms[form].write(stream, report) && !ferror(stream);
    const bool is_closed = stream && fclose(stream) == 0;
    if (is_written && is_closed && *out)
        return PFMT_OK;
    free(*out);
    *out = NULL;
    return pfmt_fail_memory(error);
}

/* "/dev/stdout" can lead to a regular file, which must not be replaced. */
static bool is_stream(const char *path)
{
    struct stat state;
    return pfmt_starts_with(path, "/dev/std") || pfmt_starts_with(path, "/dev/fd/") ||
           (stat(path, &state) == 0 && !S_ISREG(state.st_mode));
}

static pfmt_status append_to(const char *path, const char *text, pfmt_error *error)
{
    FILE *stream = fopen(path, "ae");
    const bool is_written = stream && fputs(text, stream) >= 0;
    return stream && fclose(stream) == 0 && is_written ? PFMT_OK
                                                       : pfmt_fail_errno(error, "write", path);
}

/* A README is Markdown too, so only the reports of pfmt itself count. */
static pfmt_status check_is_report(const void *context, const pfmt_input *old, pfmt_error *error)
{
    const char *const *pattern = context;
    char head[REPORT_HEAD_SIZE + 1] = "";
    PFMT_TRY(pfmt_input_read_padded(old, (pfmt_extent){0, REPORT_HEAD_SIZE}, head, error));
    for (; *pattern; pattern++)
        if (fnmatch(*pattern, head, 0) == 0)
            return PFMT_OK;
    return pfmt_fail_to_replace(error, "it is not a report of pfmt in this form");
}

static pfmt_output_kind kind_of(pfmt_report_form form, bool force)
{
    return (pfmt_output_kind){check_is_report, forms[form].beginnings, force};
}

pfmt_status pfmt_report_check_destination(const pfmt_report *report, pfmt_report_form form,
                                          const char *path, pfmt_error *error)
{
    struct stat old;
    PFMT_TRY(check_form(form, error));
    if (is_stream(path))
        return PFMT_OK;
    const pfmt_status status = pfmt_output_check(path, kind_of(form, false), error);
    if (status != PFMT_ERR_USAGE || !report->options.force || stat(path, &old) != 0)
        return status;
    /* An earlier report may be among the files that were examined. Any other file is an input. */
    for (size_t index = 0; index < report->entry_count; index++)
        PFMT_TRY(pfmt_output_check_not_input(report->entries[index]->info.path, &old, error));
    return PFMT_OK;
}

pfmt_status pfmt_report_save(const pfmt_report *report, pfmt_report_form form, const char *path,
                             pfmt_error *error)
{
    char *text;
    PFMT_TRY(pfmt_report_check_destination(report, form, path, error));
    PFMT_TRY(pfmt_report_format(&text, report, form, error));
    const pfmt_status status = is_stream(path)
                                   ? append_to(path, text, error)
                                   : pfmt_write_file(path, pfmt_bytes_of(text), PFMT_MODE_FILE,
                                                     kind_of(form, report->options.force), error);
    free(text);
    return status;
}
