/* One run of one command: its arguments, what it has opened, and its way to the user. */
#ifndef PFMT_TOOL_SESSION_H
#define PFMT_TOOL_SESSION_H

#include "options.h"
#include "progress.h"

#define DEFAULT_KEY "default"

typedef enum {
    EXIT_GOOD = 0,
    EXIT_REFUSED = 1,
    EXIT_TROUBLE = 2,
    EXIT_REPAIRABLE = 3,
    EXIT_NOT_CHECKED = 4,
} exit_code;

/* It owns all that is opened, so that a command can return at any failure. */
typedef struct {
    command_line line; /* without the command's name */
    const char *command_name;
    pfmt_runtime runtime;
    progress_bar bar;
    pfmt_error error;
    exit_code outcome;
    json_t *result; /* what --json prints */
    json_t *warnings;
    bool out_of_memory;   /* for a part of the result */
    bool asks_nothing;    /* even where there is a terminal */
    bool is_output_taken; /* by a report */
    bool is_detached;     /* it has no terminal any more, so messages go to the system's log */

    pfmt_bundle_options signature;
    pfmt_stamp stamp;
    pfmt_keyring *keyring;
    pfmt_key *key;
    pfmt_key *new_key;
    pfmt_policy *policy;
    pfmt_reader *reader;
    pfmt_mount *mount;
    pfmt_classifier *classifier;
    pfmt_samples *samples;
    pfmt_trace *trace;
    pfmt_audit *audit;
    pfmt_diff *diff;
    pfmt_report *report; /* joins the result when the session finishes */
    pfmt_transfer *transfer;
    pfmt_download *downloads[2]; /* of the operands */
} session;

PFMT_MUST_CHECK pfmt_status session_start(session *run);

/* Prints the JSON now, for a command that goes on after it has its result. */
void session_publish_result(session *run);

/* Prints the JSON, releases everything, and returns the code to exit with. */
exit_code session_finish(session *run);

/*
 * In opening.c. These fill the fields of the same names. A key or a policy that does not load says
 * nothing about any model, so it always fails as wrong usage or as an I/O error.
 */
PFMT_MUST_CHECK pfmt_status session_open_keyring(session *run);
PFMT_MUST_CHECK pfmt_status session_load_key(session *run, const char *name);
PFMT_MUST_CHECK pfmt_status session_peek_key(session *run, const char *name);

/* Passes on the status of another call about a key, in the same way. */
PFMT_MUST_CHECK pfmt_status session_blame_setup(session *run, pfmt_status status);

/* The key that --key names, or else the one among the user's that signed the open file. */
PFMT_MUST_CHECK pfmt_status session_load_signing_key(session *run);

/*
 * The policy in this file ("-" is the standard input), or the one that holds if `path` is NULL. It
 * is narrowed to what the command line expects.
 */
PFMT_MUST_CHECK pfmt_status session_load_policy(session *run, const char *path);

/* Makes a path of an operand, by downloading it if it is a reference. */
PFMT_MUST_CHECK pfmt_status session_download(session *run, size_t operand,
                                             const pfmt_download_info **info);

/* Opens a path or a reference under the policy that the command line asks for. */
PFMT_MUST_CHECK pfmt_status session_open_reader(session *run, const char *path);

/* Opens a file even if the session's policy refuses it. With `remote`, it may be a reference. */
PFMT_MUST_CHECK pfmt_status session_inspect(session *run, const char *place,
                                            const pfmt_remote_options *remote);

/* The options of `check` and of the hooks, and those of the commands that take a reference. */
PFMT_MUST_CHECK pfmt_status session_read_check_options(session *run, pfmt_check_options *options);
pfmt_remote_options session_remote_options(const session *run);

/* The options about other tools' signatures, or NULL if none is given. */
const pfmt_bundle_options *session_bundle_options(session *run);

/* Audits the operands into run->report, under the session's policy and signature options. */
PFMT_MUST_CHECK pfmt_status session_audit(session *run, pfmt_audit_options options);

static inline const char *session_option(const session *run, option which)
{
    return run->line.values[which];
}

/* Whether the standard output is for a person. */
static inline bool session_is_talkative(const session *run)
{
    return !session_option(run, OPTION_JSON) && !session_option(run, OPTION_QUIET) &&
           !run->is_output_taken;
}

/* Prints a line of the result, if the standard output is for a person. */
PRINTF_LIKE(2) void session_say(session *run, const char *format, ...);
PRINTF_LIKE(2) void session_warn(session *run, const char *format, ...);

/* These build JSON, and take over their last argument. NULL there means that memory was short. */
void session_merge(session *run, json_t *object, json_t *members);
void session_append(session *run, json_t *array, json_t *value);

exit_code outcome_of(pfmt_status status);

/* Of several outcomes, the one that matters most becomes the exit code. */
void session_note_outcome(session *run, exit_code outcome);

/* Shows an error with its next step. */
void session_show_error(session *run, const pfmt_error *error);

/* Ends a command with run->error: shows it, adds it to the result, and notes its outcome. */
void session_fail(session *run);

#endif
