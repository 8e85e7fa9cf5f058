#include "reporting.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static const struct {
    option which;
    pfmt_report_form form;
} forms[] = {
    {OPTION_SARIF, PFMT_REPORT_SARIF},
    {OPTION_JUNIT, PFMT_REPORT_JUNIT},
    {OPTION_HTML, PFMT_REPORT_HTML},
    {OPTION_MARKDOWN, PFMT_REPORT_MARKDOWN},
    {OPTION_ANNOTATIONS, PFMT_REPORT_ANNOTATIONS},
    {OPTION_SUGGEST_POLICY, PFMT_REPORT_POLICY},
};
#define FORM_COUNT (sizeof forms / sizeof *forms)

static pfmt_status read_shard(pfmt_report_options *options, session *run)
{
    const char *text = session_option(run, OPTION_SHARD);
    char *slash, *end = NULL;
    if (!text)
        return PFMT_OK;
    const unsigned long index = strtoul(text, &slash, 10);
    const unsigned long count = slash != text && *slash == '/' ? strtoul(slash + 1, &end, 10) : 0;
    if (!end || *end || count < 1 || count > PFMT_MAX_SHARDS || index > count)
        return usage_error(&run->error,
                           "--shard takes I/N, such as 2/8, with N up to %d, not \"%s\"",
                           PFMT_MAX_SHARDS, text);
    options->shard_index = (unsigned)index;
    options->shard_count = (unsigned)count;
    return PFMT_OK;
}

static pfmt_status check_not_input(session *run, const char *path)
{
    struct stat state;
    if (stat(path, &state) != 0 || !S_ISREG(state.st_mode))
        return PFMT_OK;
    bool is_input = pfmt_is_model_name(path) || pfmt_is_config_name(path);
    for (size_t index = 0; index < run->line.operand_count; index++)
        is_input |= option_would_replace(path, run->line.operands[index]);
    return is_input ? fail(&run->error, PFMT_ERR_USAGE, path, "choose another name for the report",
                           "the report would replace an input or a model")
                    : PFMT_OK;
}

static const char *destination_of(session *run, size_t form)
{
    const char *value = session_option(run, forms[form].which);
    return value && forms[form].which == OPTION_SUGGEST_POLICY ? "-" : value;
}

static pfmt_status check_destination(session *run, size_t form)
{
    const char *path = destination_of(run, form);
    for (size_t earlier = 0; earlier < form; earlier++)
        if (destination_of(run, earlier) && strcmp(destination_of(run, earlier), path) == 0)
            return usage_error(&run->error, "two reports would both go to \"%s\"", path);
    if (strcmp(path, "-") != 0)
        return check_not_input(run, path);
    run->is_output_taken = true;
    return session_option(run, OPTION_JSON)
               ? usage_error(&run->error,
                             "--json uses the standard output; name a file for the report")
               : PFMT_OK;
}

pfmt_status reporting_begin(session *run, entry_shower *show)
{
    pfmt_report_options options = {sizeof options,
                                   run->command_name,
                                   session_option(run, OPTION_HTML) != NULL,
                                   .on_entry = show,
                                   run,
                                   session_option(run, OPTION_FORCE) != NULL};
    for (size_t form = 0; form < FORM_COUNT; form++)
        if (session_option(run, forms[form].which))
            TRY(check_destination(run, form));
    TRY(read_shard(&options, run));
    TRY(pfmt_report_new(&run->report, &options, &run->error));
    for (size_t index = 0; index < FORM_COUNT; index++) {
        const char *path = destination_of(run, index);
        if (path && strcmp(path, "-") != 0)
            TRY(pfmt_report_check_destination(run->report, forms[index].form, path, &run->error));
    }
    return PFMT_OK;
}

void reporting_show_entry(void *user, const pfmt_report_entry *entry)
{
    session *run = user;
    const unsigned style = (text_has_colour(stdout) ? (unsigned)PFMT_SHOW_COLOUR : 0) |
                           (session_option(run, OPTION_QUIET) ? (unsigned)PFMT_SHOW_QUIET : 0);
    progress_clear(&run->bar);
    if (!session_option(run, OPTION_JSON) && !run->is_output_taken)
        run->out_of_memory |= pfmt_report_show_entry(stdout, entry, style, NULL) != PFMT_OK;
}

static pfmt_status print_form(session *run, pfmt_report_form form)
{
    char *text;
    TRY(pfmt_report_format(&text, run->report, form, &run->error));
    fputs(text, stdout);
    free(text);
    return PFMT_OK;
}

pfmt_status reporting_show_summary(session *run)
{
    return session_is_talkative(run) ? print_form(run, PFMT_REPORT_SUMMARY) : PFMT_OK;
}

pfmt_status reporting_finish(session *run)
{
    for (size_t index = 0; index < FORM_COUNT; index++) {
        const char *path = destination_of(run, index);
        if (path)
            TRY(strcmp(path, "-") == 0
                    ? print_form(run, forms[index].form)
                    : pfmt_report_save(run->report, forms[index].form, path, &run->error));
    }
    return run->out_of_memory ? fail_for_memory(&run->error) : PFMT_OK;
}
