/* From a command line to a command, or to its help. */
#include "command.h"
#include "reporting.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

static const command *const commands[] = {
    &key_new_command,
    &key_list_command,
    &key_export_command,
    &key_trust_command,
    &key_rotate_command,
    &key_revoke_command,
    &key_protect_command,
    &seal_command,
    &pack_command,
    &harden_command,
    &verify_command,
    &repair_command,
    &unpack_command,
    &mount_command,
    &inspect_command,
    &drill_command,
    &infer_command,
    &eval_command,
    &calibrate_command,
    &rekey_command,
    &trace_command,
    &attest_command,
    &push_command,
    &pull_command,
    &copy_command,
    &ls_command,
    &audit_command,
    &diff_command,
    &check_command,
    &report_command,
    &hook_install_command,
    &hook_uninstall_command,
    &hook_run_command,
    &textconv_command,
    &policy_publish_command,
    &policy_follow_command,
    &policy_show_command,
    &policy_unfollow_command,
    NULL,
};

static void print_overview(FILE *stream)
{
    fputs("pfmt protects model checkpoints. A .pdm file loads as exactly the signed model,\n"
          "or it does not load, and ordinary damage is repaired.\n\n"
          "Usage: pfmt COMMAND [OPTIONS]\n\nCommands:\n",
          stream);
    for (const command *const *entry = commands; *entry; entry++)
        fprintf(stream, "  %-17s%s\n", (*entry)->name, (*entry)->summary);
    fputs("\nExamples:\n"
          "  pfmt key new\n"
          "  pfmt audit download/\n"
          "  pfmt pack download/ -o model.pdm\n"
          "  pfmt verify model.pdm\n"
          "  pfmt unpack model.pdm -o model\n\n"
          "Exit codes: 0 good, 1 refused, 2 wrong usage or an I/O error,\n"
          "3 damaged but repairable, 4 could not be checked.\n\n"
          "`pfmt COMMAND --help` tells more, and `pfmt --version` gives the version.\n",
          stream);
}

static void print_help(const command *chosen)
{
    printf("Usage: pfmt %s%s%s\n\n%s\n", chosen->name, *chosen->synopsis ? " " : "",
           chosen->synopsis, chosen->details);
    if (chosen->options & OPTION(ARCH)) {
        fputs("\nArchitectures:", stdout);
        for (size_t index = 0; pfmt_architecture_name(index); index++)
            printf("%s %s", index ? "," : "", pfmt_architecture_name(index));
        putchar('\n');
    }
    fputs("\nOptions:\n", stdout);
    options_print_help(stdout, chosen->options | COMMON_OPTIONS);
    printf("\nExamples:\n%s\n", chosen->examples);
}

static void drop_operands(command_line *line, size_t count)
{
    line->operands += count;
    line->operand_count -= count;
}

/* Takes the command's name off the operands. `is_family` tells of a word such as "key". */
static const command *find_command(command_line *line, bool *is_family)
{
    for (const command *const *entry = commands; *entry; entry++) {
        const char *name = (*entry)->name;
        const size_t length = strcspn(name, " ");
        if (strlen(line->operands[0]) != length || strncmp(line->operands[0], name, length) != 0)
            continue;
        *is_family = name[length] != '\0';
        if (!*is_family ||
            (line->operand_count > 1 && strcmp(line->operands[1], name + length + 1) == 0)) {
            drop_operands(line, *is_family ? 2 : 1);
            return *entry;
        }
    }
    return NULL;
}

/* The library guards the models that it reads, but it does not see all that a command line names.
 */
static pfmt_status check_inputs_stay(session *run)
{
    const option_set written = OPTION(OUTPUT) | OPTION(LOGITS) | REPORT_FILE_OPTIONS;
    const option_set read = OPTION(POLICY) | OPTION(LABELS) | OPTION(PASSPHRASE_FILE) |
                            OPTION(NEW_PASSPHRASE_FILE) | OPTION(CA_FILE) | OPTION(BUNDLE) |
                            OPTION(CERTIFICATE_CHAIN) | OPTION(PUBLIC_KEY) | OPTION(TRUSTED_ROOT);
    const char *const *values = run->line.values;
    for (option output = 0; output < OPTION_COUNT; output++)
        for (option input = 0; input < OPTION_COUNT; input++)
            if ((written >> output & read >> input & 1) && values[output] &&
                option_would_replace(values[output], values[input]))
                return fail(&run->error, PFMT_ERR_USAGE, values[output],
                            "choose another name or place for the output",
                            "the output would replace an input");
    return PFMT_OK;
}

static pfmt_status run_command(session *run, const command *chosen)
{
    const command_line *line = &run->line;
    TRY(options_check(line, chosen->options | COMMON_OPTIONS, &run->error));
    if (line->operand_count > chosen->most_operands)
        return usage_error(&run->error, "\"%s\" is one argument too many",
                           line->operands[chosen->most_operands]);
    if (line->operand_count < chosen->least_operands ||
        (chosen->needs_output && !line->values[OPTION_OUTPUT]))
        return usage_error(&run->error, "an argument is missing: pfmt %s %s", chosen->name,
                           chosen->synopsis);
    TRY(check_inputs_stay(run));
    TRY(session_start(run));
    return chosen->run(run);
}

static pfmt_status dispatch(session *run, char **words)
{
    command_line *line = &run->line;
    const pfmt_status status = options_read(line, words, &run->error);
    const bool says_help = line->operand_count > 0 && strcmp(line->operands[0], "help") == 0;
    drop_operands(line, says_help);
    const bool wants_help = says_help || line->values[OPTION_HELP];
    bool is_family = false;
    const command *chosen = line->operand_count ? find_command(line, &is_family) : NULL;
    run->command_name = chosen ? chosen->name : NULL;
    TRY(status);
    if (chosen && !wants_help)
        return run_command(run, chosen);
    if (!chosen && line->operand_count > is_family)
        return usage_error(&run->error, "there is no command \"%s%s%s\"", line->operands[0],
                           is_family ? " " : "", is_family ? line->operands[1] : "");

    line->values[OPTION_JSON] = NULL;
    if (chosen) {
        print_help(chosen);
    } else if (line->values[OPTION_VERSION]) {
        puts("pfmt " PFMT_VERSION);
    } else {
        print_overview(wants_help ? stdout : stderr);
        session_note_outcome(run, wants_help ? EXIT_GOOD : EXIT_TROUBLE);
    }
    return PFMT_OK;
}

int main(int count, char **words)
{
    /* A limit on file sizes is then an error like a full disk, and is cleaned up after. */
    signal(SIGXFSZ, SIG_IGN);
    setvbuf(stderr, NULL, _IOLBF, 0);
    /* The TPM's library would repeat each error in its own words. */
    setenv("TSS2_LOG", "all+none", 0);

    session run = {.result = json_object()};
    if (dispatch(&run, words + (count > 0)) != PFMT_OK)
        session_fail(&run);
    const exit_code outcome = session_finish(&run);
    progress_obey_signal();
    return (int)outcome;
}
