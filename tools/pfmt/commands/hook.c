#include "command.h"
#include "reporting.h"

#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#define THIS_PROGRAM "/proc/self/exe"

static void show_hook(session *run, const char *folder, const char *name, const char *outcome)
{
    session_say(run, "%s/%s: %s", folder, name, outcome);
    session_merge(run, run->result, json_pack("{s:o}", "folder", text_json(folder)));
    session_append(run, json_object_get(run->result, "hooks"), json_string(name));
}

static void show_installed(void *run, const char *folder, const char *name, pfmt_hook_change change)
{
    static const char *const outcomes[] = {
        [PFMT_HOOK_UNCHANGED] = "is installed",
        [PFMT_HOOK_CHANGED] = "installed",
        [PFMT_HOOK_CHANGED_BESIDE_ANOTHER] =
            "installed; the one that was there still runs, as *" PFMT_KEPT_HOOK_ENDING,
    };
    show_hook(run, folder, name, outcomes[change]);
}

static void show_removed(void *run, const char *folder, const char *name, pfmt_hook_change change)
{
    static const char *const outcomes[] = {
        [PFMT_HOOK_UNCHANGED] = "was not installed",
        [PFMT_HOOK_CHANGED] = "removed",
        [PFMT_HOOK_CHANGED_BESIDE_ANOTHER] = "removed, and the earlier one is back",
    };
    show_hook(run, folder, name, outcomes[change]);
}

static pfmt_status install(session *run)
{
    char program[PATH_MAX];
    const pfmt_hook_options options = {
        .struct_size = sizeof options,
        .program = program,
        .policy = session_option(run, OPTION_POLICY),
        .harden = session_option(run, OPTION_HARDEN) != NULL,
        .on_hook = show_installed,
        .user = run,
    };
    if (!realpath(THIS_PROGRAM, program))
        return fail_for_errno(&run->error, "find this program", THIS_PROGRAM);
    session_merge(run, run->result, json_pack("{s:[]}", "hooks"));
    return pfmt_hooks_install(&options, &run->error);
}

static pfmt_status uninstall(session *run)
{
    const pfmt_hook_options options = {sizeof options, .on_hook = show_removed, run};
    session_merge(run, run->result, json_pack("{s:[]}", "hooks"));
    return pfmt_hooks_uninstall(&options, &run->error);
}

static pfmt_status run_hook(session *run)
{
    pfmt_check_options options;
    const pfmt_hook_call call = {
        .struct_size = sizeof call,
        .name = run->line.operands[0],
        .arguments = (const char *const *)run->line.operands + 1,
        .argument_count = run->line.operand_count - 1,
        .script = session_option(run, OPTION_SCRIPT),
        .program = THIS_PROGRAM,
        .harden = session_option(run, OPTION_HARDEN) != NULL,
    };
    /* Programs that call git show what a failed push wrote to stderr, and nothing else. */
    if (!session_option(run, OPTION_JSON))
        dup2(STDERR_FILENO, STDOUT_FILENO);
    TRY(reporting_begin(run, reporting_show_entry));
    TRY(session_read_check_options(run, &options));
    options.trusted_root = session_option(run, OPTION_TRUSTED_ROOT);
    return pfmt_hook_run(run->report, &call, &options, &run->runtime, &run->error);
}

const command hook_install_command = {
    .name = "hook install",
    .synopsis = "[--harden] [--policy FILE]",
    .summary = "check models at each commit and push",
    .details = "Installs the hooks pre-commit, pre-merge-commit and pre-push, or pre-receive in a\n"
               "bare repository. Existing hooks keep running. It also makes `git diff` of a .pdm\n"
               "readable. With --policy, the hooks use that file instead of the repository's.",
    .examples = "  pfmt key export > pfmt-policy.json && git add pfmt-policy.json\n"
                "  git commit -m 'Trust our key'\n"
                "  pfmt hook install",
    .options = OPTION(HARDEN) | OPTION(POLICY),
    .run = install,
};

const command hook_uninstall_command = {
    .name = "hook uninstall",
    .synopsis = "",
    .summary = "remove the hooks that pfmt installed",
    .details =
        "Removes the hooks and settings of `pfmt hook install`, and puts earlier hooks back.",
    .examples = "  pfmt hook uninstall",
    .run = uninstall,
};

const command hook_run_command = {
    .name = "hook run",
    .synopsis = "NAME [ARGUMENT...]",
    .summary = "do the work of one hook",
    .details =
        "Does the work of one hook, with the arguments and the input that git gives it. Call it\n"
        "from your own manager of hooks.",
    .examples = "  pfmt hook run pre-commit\n"
                "  pfmt hook run pre-push \"$@\"",
    .options = OPTION(HARDEN) | OPTION(POLICY) | OPTION(TRUSTED_ROOT) | OPTION(SCRIPT),
    .least_operands = 1,
    .most_operands = 3,
    .run = run_hook,
};
