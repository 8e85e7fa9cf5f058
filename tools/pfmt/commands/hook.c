#include "command.h"
#include "git/harden_staged.h"
#include "git/hooks.h"
#include "git/pre_push.h"
#include "git/range_check.h"

#include <stdlib.h>
#include <unistd.h>

static const struct {
    const char *name;
    bool is_for_servers;
} hooks[] = {{"pre-commit"}, {"pre-merge-commit"}, {"pre-push"}, {"pre-receive", true}};
#define HOOK_COUNT (sizeof hooks / sizeof *hooks)

static pfmt_status change_hooks(session *run, bool installs)
{
    static const char *const outcomes[2][3] = {
        {"was not installed", "removed", "removed, and the earlier one is back"},
        {"is installed", "installed",
         "installed; the one that was there still runs, as *" KEPT_ENDING}};
    hooks_path folder;
    json_t *names = json_array();
    session_merge(run, run->result, json_pack("{s:o}", "hooks", names));
    TRY(hooks_find_folder(&folder, &run->repo));
    session_merge(run, run->result, json_pack("{s:o}", "folder", text_json(folder.text)));
    for (size_t index = 0; index < HOOK_COUNT; index++) {
        hook_result result;
        if (hooks[index].is_for_servers != (git_repository_is_bare(run->repo.git) == 1))
            continue;
        TRY((installs ? hook_install : hook_uninstall)(&result, &folder, hooks[index].name,
                                                       &run->error));
        session_say(run, "%s/%s: %s", folder.text, hooks[index].name, outcomes[installs][result]);
        session_append(run, json_object_get(run->result, "hooks"), json_string(hooks[index].name));
    }
    return PFMT_OK;
}

/* The hooks may be shared with others, so what is this machine's own goes into the config. */
static pfmt_status install(session *run)
{
    const char *policy = session_option(run, OPTION_POLICY);
    char program[PATH_MAX], policy_path[PATH_MAX];
    TRY(repository_open(&run->repo, &run->error));
    if (!realpath("/proc/self/exe", program))
        return fail_for_errno(&run->error, "find this program", "/proc/self/exe");
    if (policy && !realpath(policy, policy_path))
        return fail_for_errno(&run->error, "open", policy);
    if (policy) {
        TRY(session_load_policy(run, policy_path));
        TRY(hooks_configure(&run->repo, "pfmt.policy", policy_path));
    }
    if (session_option(run, OPTION_HARDEN))
        TRY(hooks_configure(&run->repo, "pfmt.harden", "true"));
    TRY(hooks_configure(&run->repo, "pfmt.program", program));
    TRY(change_hooks(run, true));
    return git_repository_is_bare(run->repo.git) ? PFMT_OK
                                                 : hooks_set_diff_driver(&run->repo, program);
}

static pfmt_status uninstall(session *run)
{
    TRY(repository_open(&run->repo, &run->error));
    TRY(change_hooks(run, false));
    TRY(hooks_configure(&run->repo, "pfmt.policy", NULL));
    TRY(hooks_configure(&run->repo, "pfmt.harden", NULL));
    TRY(hooks_configure(&run->repo, "pfmt.program", NULL));
    return hooks_set_diff_driver(&run->repo, NULL);
}

static pfmt_status run_kept(session *run, const char *input)
{
    const command_line *line = &run->line;
    int code = 0;
    if (session_option(run, OPTION_SCRIPT) && run->outcome == EXIT_GOOD)
        TRY(hook_run_kept(&code, &run->repo, session_option(run, OPTION_SCRIPT), line->operands[0],
                          line->operands + 1, line->operand_count - 1, input));
    session_note_outcome(run, code == 0 ? EXIT_GOOD : EXIT_REFUSED);
    return PFMT_OK;
}

/* Another hook can still change the index, so the check comes last. */
static pfmt_status run_before_commit(session *run, bool may_harden)
{
    int hardens = 0;
    TRY(run_kept(run, NULL));
    if (run->outcome != EXIT_GOOD)
        return PFMT_OK;
    if (may_harden &&
        (session_option(run, OPTION_HARDEN) ||
         (git_config_get_bool(&hardens, run->repo.config, "pfmt.harden") == 0 && hardens)))
        TRY(rehardening_run(run));
    return checking_run_staged(run);
}

/* Another hook uploads to Git LFS, so the check comes first. */
static pfmt_status run_before_push(session *run, const char *remote)
{
    char *input = NULL;
    size_t capacity = 0;
    const bool has_input = getdelim(&input, &capacity, '\0', stdin) > 0;
    pfmt_status status = !has_input && !feof(stdin)
                             ? fail_for_errno(&run->error, "read the hook's input", "")
                             : pushing_check(run, remote, has_input ? input : "");
    if (status == PFMT_OK)
        status = run_kept(run, has_input ? input : "");
    free(input);
    return status;
}

static pfmt_status run_hook(session *run)
{
    const char *name = run->line.operands[0];
    /* Programs that call git show what a failed push wrote to stderr, and nothing else. */
    if (!session_option(run, OPTION_JSON))
        dup2(STDERR_FILENO, STDOUT_FILENO);
    TRY(reporting_begin(run));
    TRY(repository_open(&run->repo, &run->error));
    if (strcmp(name, "pre-commit") == 0 || strcmp(name, "pre-merge-commit") == 0)
        return run_before_commit(run, strcmp(name, "pre-commit") == 0);
    if (strcmp(name, "pre-push") == 0)
        return run->line.operand_count > 1 ? run_before_push(run, run->line.operands[1])
                                           : pushing_check_from_variables(run);
    if (strcmp(name, "pre-receive") == 0)
        return run_before_push(run, NULL);
    return usage_error(&run->error, "there is no hook \"%s\"", name);
}

const command hook_install_command = {
    .name = "hook install",
    .synopsis = "[--harden] [--policy FILE]",
    .summary = "check models at each commit and push",
    .details = "Installs pre-commit, pre-merge-commit and pre-push, or in a bare repository\n"
               "pre-receive. Hooks that are there keep running. It also makes `git diff` of a\n"
               ".pdm readable. With --policy, the hooks take that file over the repository's.",
    .examples = "  pfmt key export > pfmt-policy.json && git add pfmt-policy.json\n"
                "  git commit -m 'Trust our key'\n"
                "  pfmt hook install",
    .options = OPTION(HARDEN) | OPTION(POLICY),
    .run = install,
};

const command hook_uninstall_command = {
    .name = "hook uninstall",
    .synopsis = "",
    .summary = "remove those hooks",
    .details =
        "Removes the hooks and settings of `pfmt hook install`, and puts earlier hooks back.",
    .examples = "  pfmt hook uninstall",
    .run = uninstall,
};

const command hook_run_command = {
    .name = "hook run",
    .synopsis = "NAME [ARGUMENT...]",
    .summary = "what the hooks call",
    .details =
        "Does the work of one hook, with the arguments and the input that git gives it. Call it\n"
        "from your own manager of hooks.",
    .examples = "  pfmt hook run pre-commit\n"
                "  pfmt hook run pre-push \"$@\"",
    .options = OPTION(HARDEN) | OPTION(POLICY) | OPTION(SCRIPT),
    .least_operands = 1,
    .most_operands = 3,
    .run = run_hook,
};
