#include "git/harden_staged.h"

#include "remote/base/process.h"
#include "git/range_check.h"
#include "saving.h"

#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* Git is run for what involves the work tree, since only git applies the filters of Git LFS. */
#define GIT(...)                                        \
    (const char *const[])                               \
    {                                                   \
        "git", "--literal-pathspecs", __VA_ARGS__, NULL \
    }

/* The members of an entry in the policy, and the options that they stand for. */
static const struct {
    const char *member;
    const char *option;
} passed_on[] = {
    {"arch", "arch"},       {"heads", "heads"},           {"bits", "bits"},
    {"name", "name"},       {"deployment", "deployment"}, {"key", "key"},
    {"weights", "weights"}, {"state_dict", "state-dict"}, {"variant", "variant"},
    {"no_kcr", "no-kcr"},   {"scale", "scale"},
};
#define PASSED_COUNT (sizeof passed_on / sizeof *passed_on)

static pfmt_status ask_git(bool *is_so, session *run, const char *const *words)
{
    char output[2];
    int code;
    TRY(process_run(&code, &(process){words, "", output, sizeof output}, &run->error));
    *is_so = *output;
    return code == 0 ? PFMT_OK
                     : fail(&run->error, PFMT_ERR_IO, "", "see what it printed", "`git %s` failed",
                            words[2]);
}

/* The policy came with the repository, and so may have links that lead to private files. */
static pfmt_status check_inside(session *run, const char *path)
{
    char top[PATH_MAX], real[PATH_MAX], existing[PATH_MAX];
    snprintf(existing, sizeof existing, "./%s", path);
    while (!realpath(existing, real) && strrchr(existing, '/'))
        *strrchr(existing, '/') = '\0';
    if (getcwd(top, sizeof top) && strncmp(real, top, strlen(top)) == 0 &&
        strchr("/", real[strlen(top)]))
        return PFMT_OK;
    return fail(&run->error, PFMT_ERR_USAGE, path, "correct the policy's repository.harden",
                "it leads out of the work tree");
}

static pfmt_status is_due(bool *due, session *run, const char *source, const char *output)
{
    bool is_tracked, has_output, is_dirty;
    struct stat from, to;
    TRY(ask_git(&is_tracked, run, GIT("ls-files", "--", source)));
    TRY(ask_git(&has_output, run, GIT("ls-files", "--", output)));
    TRY(ask_git(due, run, GIT("diff", "--cached", "--name-only", "--diff-filter=d", "--", source)));
    if (!is_tracked) {
        *due = stat(source, &from) == 0 &&
               (!has_output || stat(output, &to) != 0 || from.st_mtim.tv_sec > to.st_mtim.tv_sec ||
                (from.st_mtim.tv_sec == to.st_mtim.tv_sec &&
                 from.st_mtim.tv_nsec > to.st_mtim.tv_nsec));
        return PFMT_OK;
    }
    *due |= !has_output;
    TRY(ask_git(&is_dirty, run, GIT("diff", "--name-only", "--", source)));
    if (*due && is_dirty)
        return fail(&run->error, PFMT_ERR_USAGE, source, "stage those changes, or stash them",
                    "it has changes that are not staged, so what would be hardened is not what is "
                    "committed");
    return PFMT_OK;
}

static pfmt_status harden(session *run, const json_t *entry, const char *source, const char *output)
{
    char options[PASSED_COUNT + 1][PATH_MAX + 16];
    const char *words[PASSED_COUNT + 8] = {"/proc/self/exe", "harden", options[PASSED_COUNT]};
    size_t count = 3;
    snprintf(options[PASSED_COUNT], sizeof *options, "--output=%s", output);
    for (size_t index = 0; index < PASSED_COUNT; index++) {
        const json_t *value = json_object_get(entry, passed_on[index].member);
        if (json_is_string(value))
            snprintf(options[index], sizeof *options, "--%s=%s", passed_on[index].option,
                     json_string_value(value));
        else if (json_is_true(value))
            snprintf(options[index], sizeof *options, "--%s", passed_on[index].option);
        else
            snprintf(options[index], sizeof *options, "--%s=%g", passed_on[index].option,
                     json_number_value(value));
        words[count] = options[index];
        count += value && !json_is_false(value);
    }
    words[count++] = "--";
    words[count++] = source;
    words[count] = NULL;
    saving_make_parents(output);
    int code;
    TRY(process_run(&code, &(process){words}, &run->error));
    return code == 0 ? PFMT_OK
                     : fail(&run->error, PFMT_ERR_IO, source,
                            "correct it, or its entry in the policy's repository.harden",
                            "it was not hardened");
}

static pfmt_status reharden(session *run, const json_t *entry)
{
    const char *source = report_string(entry, "source"), *output = report_string(entry, "output");
    bool due, ignored;
    TRY(check_inside(run, source));
    TRY(check_inside(run, output));
    TRY(is_due(&due, run, source, output));
    if (!due)
        return PFMT_OK;
    TRY(harden(run, entry, source, output));
    return ask_git(&ignored, run, GIT("add", "--", output));
}

pfmt_status rehardening_run(session *run)
{
    repository_rules rules = {0};
    const json_t *entry;
    git_oid head;
    TRY(repository_head(&head, &run->repo));
    pfmt_status status = checking_load_rules(&rules, run, &head);
    REPORT_EACH (entry, rules.settings, "harden")
        status = status == PFMT_OK ? reharden(run, entry) : status;
    rules_release(&rules);
    return status;
}
