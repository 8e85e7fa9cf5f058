#include "session.h"

#include "background.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static bool on_progress(void *user, const char *stage, uint64_t done, uint64_t total)
{
    return progress_update(&((session *)user)->bar, stage, done, total);
}

static void on_notice(void *user, const char *message)
{
    session_warn(user, "%s", message);
}

pfmt_status session_start(session *run)
{
    uint64_t threads = 0;
    TRY(option_integer(&threads, &run->line, OPTION_THREADS, 1, PFMT_MAX_THREADS, &run->error));
    run->runtime = (pfmt_runtime){sizeof run->runtime, threads, on_progress, on_notice, run};
    progress_start(&run->bar, !session_option(run, OPTION_QUIET));
    return PFMT_OK;
}

/*
 * Most often the report is the whole result. Otherwise its members come first, and then whatever
 * the command has added, such as an error. Returns whether the report was printed.
 */
static bool print_or_join_report(session *run)
{
    char *text;
    run->out_of_memory |= pfmt_report_format(&text, run->report, PFMT_REPORT_JSON, NULL) != PFMT_OK;
    const bool is_whole =
        !run->out_of_memory && !run->warnings && json_object_size(run->result) == 0;
    if (is_whole) {
        fputs(text, stdout);
    } else if (text) {
        json_t *joined = json_loads(text, 0, NULL);
        session_merge(run, joined, run->result);
        run->result = joined;
    }
    free(text);
    return is_whole;
}

static void print_json(session *run)
{
    if (run->report && print_or_join_report(run))
        return;
    session_merge(run, run->result,
                  json_pack("{s:O*, s:i}", "warnings", run->warnings, "exit_code", run->outcome));
    if (run->out_of_memory) {
        fputs("pfmt: out of memory\n", stderr);
        session_note_outcome(run, EXIT_TROUBLE);
    } else {
        /* In ASCII, JSON is as safe for a terminal as the text is. */
        json_dumpf(run->result, stdout,
                   JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
        putchar('\n');
    }
}

void session_publish_result(session *run)
{
    progress_clear(&run->bar);
    if (run->report)
        session_note_outcome(run,
                             (exit_code)pfmt_verdict_exit_code(pfmt_report_verdict(run->report)));
    if (session_option(run, OPTION_JSON) && run->result)
        print_json(run);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        fprintf(stderr, "pfmt: cannot write the result: %s\n", strerror(errno));
        session_note_outcome(run, EXIT_TROUBLE);
    }
    run->line.values[OPTION_JSON] = NULL;
}

exit_code session_finish(session *run)
{
    session_publish_result(run);
    json_decref(run->warnings);
    json_decref(run->result);
    pfmt_transfer_free(run->transfer);
    pfmt_download_free(run->downloads[0]);
    pfmt_download_free(run->downloads[1]);
    pfmt_report_free(run->report);
    pfmt_diff_free(run->diff);
    pfmt_audit_free(run->audit);
    pfmt_trace_free(run->trace);
    pfmt_samples_free(run->samples);
    pfmt_classifier_free(run->classifier);
    pfmt_mount_free(run->mount);
    pfmt_reader_free(run->reader);
    pfmt_policy_free(run->policy);
    pfmt_key_free(run->new_key);
    pfmt_key_free(run->key);
    pfmt_keyring_free(run->keyring);
    return run->outcome;
}

exit_code outcome_of(pfmt_status status)
{
    switch (status) {
    case PFMT_ERR_MALFORMED:
    case PFMT_ERR_LIMIT:
    case PFMT_ERR_UNTRUSTED:
    case PFMT_ERR_REVOKED:
    case PFMT_ERR_STALE:
    case PFMT_ERR_UNEXPECTED:
    case PFMT_ERR_UNFIT:
    case PFMT_ERR_UNAPPROVED:
    case PFMT_ERR_EXPIRED:
    case PFMT_ERR_TAMPERED:
    case PFMT_ERR_UNREPAIRABLE:
        return EXIT_REFUSED;
    case PFMT_ERR_UNKNOWN_FORMAT:
    case PFMT_ERR_UNSUPPORTED:
    case PFMT_ERR_ABSENT:
        return EXIT_NOT_CHECKED;
    default:
        return EXIT_TROUBLE;
    }
}

void session_say(session *run, const char *format, ...)
{
    if (!session_is_talkative(run))
        return;
    progress_clear(&run->bar);
    va_list arguments;
    va_start(arguments, format);
    text_line_from(stdout, format, arguments);
    va_end(arguments);
}

static void begin_message(session *run, colour ink, const char *kind)
{
    progress_clear(&run->bar);
    fflush(stdout);
    fputs("pfmt: ", stderr);
    text_write_coloured(stderr, ink, kind);
}

void session_warn(session *run, const char *format, ...)
{
    char message[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (run->is_detached) {
        background_log(message);
        return;
    }
    begin_message(run, COLOUR_YELLOW, "warning:");
    text_line(stderr, " %s", message);
    if (!run->warnings)
        run->warnings = json_array();
    session_append(run, run->warnings, text_json(message));
}

void session_merge(session *run, json_t *object, json_t *members)
{
    run->out_of_memory |= json_object_update_new(object, members) != 0;
}

void session_append(session *run, json_t *array, json_t *value)
{
    run->out_of_memory |= json_array_append_new(array, value) != 0;
}

void session_note_outcome(session *run, exit_code outcome)
{
    static const int weights[] = {[EXIT_GOOD] = 0,
                                  [EXIT_REPAIRABLE] = 1,
                                  [EXIT_NOT_CHECKED] = 2,
                                  [EXIT_REFUSED] = 3,
                                  [EXIT_TROUBLE] = 4};
    if (weights[outcome] > weights[run->outcome])
        run->outcome = outcome;
}

void session_show_error(session *run, const pfmt_error *error)
{
    if (run->is_detached)
        background_log(error->message);
    begin_message(run, COLOUR_RED, "error:");
    text_line(stderr, " %s%s%s", error->file, error->file[0] ? ": " : "", error->message);
    text_line(stderr, "  next: %s", pfmt_error_next_step(error));
}

void session_fail(session *run)
{
    pfmt_error *error = &run->error;
    if (!error->hint[0] && error->status == PFMT_ERR_USAGE)
        snprintf(error->hint, sizeof error->hint, "see `pfmt %s%s--help`",
                 run->command_name ? run->command_name : "", run->command_name ? " " : "");
    for (size_t index = 0; index < 2 && run->downloads[index]; index++)
        pfmt_download_unhide_error(run->downloads[index], error);
    session_show_error(run, error);
    session_merge(
        run, run->result,
        json_pack("{s:{s:s, s:o, s:o, s:o}}", "error", "class", pfmt_status_name(error->status),
                  "file", text_json(error->file[0] ? error->file : NULL), "message",
                  text_json(error->message), "hint", text_json(pfmt_error_next_step(error))));
    session_note_outcome(run, outcome_of(error->status));
}
