#include "git/harden_staged.h"

#include "core/base/memory.h"
#include "core/base/path.h"
#include "core/trust/policy.h"
#include "git/range_check.h"
#include "git/refs.h"
#include "remote/base/process.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* Git is run for what involves the work tree, since only git applies the filters of Git LFS. */
#define GIT(...) PFMT_GIT("git", "--literal-pathspecs", __VA_ARGS__)

/* The members of an entry in the policy, and the options that they stand for. */
static const struct {
    const char *member;
    const char *option;
} passed_on[] = {
    {"arch", "arch"},       {"heads", "heads"},           {"bits", "bits"},
    {"name", "name"},       {"deployment", "deployment"}, {"key", "key"},
    {"weights", "weights"}, {"state_dict", "state-dict"}, {"variant", "variant"},
    {"no_kcr", "no-kcr"},   {"scale", "scale"},           {"move_hidden", "move-hidden"},
    {"allow", "allow"},     {"exclude", "exclude"},       {"expires", "expires"},
};

static pfmt_status ask_git(bool *is_so, pfmt_checker *checker, const char *const *words)
{
    char output[2];
    int code;
    PFMT_TRY(pfmt_process_run(&code, &(pfmt_process){words, "", output, sizeof output},
                              &checker->error));
    *is_so = *output;
    return code == 0 ? PFMT_OK
                     : pfmt_fail_hint(&checker->error, PFMT_ERR_IO, "see what it printed",
                                      "`git %s` failed", words[2]);
}

/* The policy came with the repository, and so may have links that lead to private files. */
static pfmt_status check_inside(pfmt_checker *checker, const char *path)
{
    char top[PATH_MAX], real[PATH_MAX], existing[PATH_MAX];
    snprintf(existing, sizeof existing, "./%s", path);
    while (!realpath(existing, real) && strrchr(existing, '/'))
        *strrchr(existing, '/') = '\0';
    if (getcwd(top, sizeof top) && pfmt_starts_with(real, top) && strchr("/", real[strlen(top)]))
        return PFMT_OK;
    return pfmt_fail_in(&checker->error, PFMT_ERR_USAGE, path,
                        "correct the policy's repository.harden", "it leads out of the work tree");
}

static pfmt_status is_due(bool *due, pfmt_checker *checker, const char *source, const char *output)
{
    bool is_tracked, has_output, is_dirty;
    struct stat from, to;
    PFMT_TRY(ask_git(&is_tracked, checker, GIT("ls-files", "--", source)));
    PFMT_TRY(ask_git(&has_output, checker, GIT("ls-files", "--", output)));
    PFMT_TRY(ask_git(due, checker,
                     GIT("diff", "--cached", "--name-only", "--diff-filter=d", "--", source)));
    if (!is_tracked) {
        *due = stat(source, &from) == 0 &&
               (!has_output || stat(output, &to) != 0 || from.st_mtim.tv_sec > to.st_mtim.tv_sec ||
                (from.st_mtim.tv_sec == to.st_mtim.tv_sec &&
                 from.st_mtim.tv_nsec > to.st_mtim.tv_nsec));
        return PFMT_OK;
    }
    *due |= !has_output;
    PFMT_TRY(ask_git(&is_dirty, checker, GIT("diff", "--name-only", "--", source)));
    if (*due && is_dirty)
        return pfmt_fail_in(
            &checker->error, PFMT_ERR_USAGE, source, "stage those changes, or stash them",
            "it has changes that are not staged, so what would be hardened is not what is "
            "committed");
    return PFMT_OK;
}

typedef struct {
    pfmt_arena arena;
    const char **words;
    size_t count;
    bool lacks_memory;
} command_line;

static void add_word(command_line *line, const char *word)
{
    if (word && PFMT_APPEND(line->words, line->count))
        line->words[line->count - 1] = word;
    else
        line->lacks_memory = true;
}

static void add_option(command_line *line, const char *option, const json_t *value)
{
    pfmt_arena *arena = &line->arena;
    if (json_is_string(value))
        add_word(line, pfmt_arena_format(arena, "--%s=%s", option, json_string_value(value)));
    else if (json_is_number(value))
        add_word(line, pfmt_arena_format(arena, "--%s=%g", option, json_number_value(value)));
    else if (json_is_true(value))
        add_word(line, pfmt_arena_format(arena, "--%s", option));
    for (size_t index = 0; index < json_array_size(value); index++)
        add_option(line, option, json_array_get(value, index));
}

static void add_stamp(command_line *line, const json_t *entry, uint64_t release)
{
    const char *key;
    json_t *value;
    if (release)
        add_word(line, pfmt_arena_format(&line->arena, "--release=%" PRIu64, release));
    json_object_foreach (json_object_get(entry, "labels"), key, value)
        add_word(line,
                 pfmt_arena_format(&line->arena, "--label=%s=%s", key, json_string_value(value)));
}

static pfmt_status run_hardening(pfmt_checker *checker, command_line *line, const char *source,
                                 const char *output)
{
    if (line->lacks_memory || !PFMT_APPEND(line->words, line->count))
        return pfmt_fail_memory(&checker->error);
    PFMT_TRY(pfmt_path_make_parents(output, &checker->error));
    int code;
    PFMT_TRY(pfmt_process_run(&code, &(pfmt_process){line->words}, &checker->error));
    return code == 0 ? PFMT_OK
                     : pfmt_fail_in(&checker->error, PFMT_ERR_IO, source,
                                    "correct it, or its entry in the policy's repository.harden",
                                    "it was not hardened");
}

static pfmt_status harden(pfmt_checker *checker, const char *program, const json_t *entry,
                          uint64_t release)
{
    const char *source = pfmt_json_text(entry, "source");
    const char *output = pfmt_json_text(entry, "output");
    command_line line = {0};
    add_word(&line, program);
    add_word(&line, "harden");
    add_option(&line, "output", json_object_get(entry, "output"));
    for (size_t index = 0; index < PFMT_COUNT_OF(passed_on); index++)
        add_option(&line, passed_on[index].option, json_object_get(entry, passed_on[index].member));
    add_stamp(&line, entry, release);
    add_word(&line, "--");
    add_word(&line, source);
    const pfmt_status status = run_hardening(checker, &line, source, output);
    free(line.words);
    pfmt_arena_release(&line.arena);
    return status;
}

/* A number in the policy cannot rise with each commit, so the one in HEAD is counted on. */
static pfmt_status pass_committed(uint64_t *release, pfmt_checker *checker, const git_oid *head,
                                  const char *output)
{
    git_tree *tree;
    pfmt_reader *reader = NULL;
    PFMT_TRY(pfmt_git_commit_tree(&tree, &checker->repo, head));
    const pfmt_git_file file = pfmt_git_find_file(tree, output);
    git_tree_free(tree);
    const pfmt_status status = pfmt_git_file_is_blob(file)
                                   ? pfmt_git_inspect(&reader, checker, &file.id, output, head)
                                   : PFMT_OK;
    if (reader && pfmt_reader_model(reader)->release > 0)
        *release = pfmt_max(*release, pfmt_reader_model(reader)->release + 1);
    pfmt_reader_free(reader);
    return status == PFMT_ERR_ABSENT ? PFMT_OK : status; /* the check will tell of that */
}

/* Raises `release` to that of the output in the work tree, and to the least for its name. */
static uint64_t fit_output(uint64_t release, const char *output, const pfmt_policy *policy)
{
    const pfmt_open_options options = {sizeof options, output, .inspect = true};
    pfmt_reader *reader;
    if (pfmt_reader_open_with(&reader, &options, NULL) != PFMT_OK)
        return release;
    const pfmt_model_info *model = pfmt_reader_model(reader);
    release = pfmt_max(release, model->release);
    release = pfmt_max(release, pfmt_policy_least_release(policy, model->name));
    pfmt_reader_free(reader);
    return release;
}

static pfmt_status reharden(pfmt_checker *checker, const char *program, const json_t *entry,
                            const pfmt_policy *policy, const git_oid *head)
{
    const char *source = pfmt_json_text(entry, "source");
    const char *output = pfmt_json_text(entry, "output");
    bool due, ignored;
    PFMT_TRY(check_inside(checker, source));
    PFMT_TRY(check_inside(checker, output));
    PFMT_TRY(is_due(&due, checker, source, output));
    if (!due)
        return PFMT_OK;
    uint64_t release = (uint64_t)json_number_value(json_object_get(entry, "release"));
    PFMT_TRY(pass_committed(&release, checker, head,
                            pfmt_starts_with(output, "./") ? output + 2 : output));
    release = fit_output(release, output, policy);
    PFMT_TRY(harden(checker, program, entry, release));
    /* Only the first output tells a new model's name. */
    const uint64_t needed = fit_output(release, output, policy);
    if (needed > release)
        PFMT_TRY(harden(checker, program, entry, needed));
    if (json_object_get(entry, "expires") && policy->approval_count > 0)
        pfmt_job_notice(&checker->job,
                        "%s has an expiry, so each try to commit makes another file; have it "
                        "approved after the commit, on a branch for review",
                        output);
    return ask_git(&ignored, checker, GIT("add", "--", output));
}

pfmt_status pfmt_harden_staged(pfmt_checker *checker, const char *program)
{
    pfmt_git_rules rules = {0};
    git_oid head;
    PFMT_TRY(pfmt_git_find_commit(&head, &checker->repo, "HEAD"));
    pfmt_status status = pfmt_git_rules_choose(&rules, checker, &head);
    const json_t *entries = json_object_get(rules.settings, "harden");
    for (size_t index = 0; status == PFMT_OK && index < json_array_size(entries); index++)
        status = reharden(checker, program, json_array_get(entries, index), rules.policy, &head);
    pfmt_git_rules_release(&rules);
    return status;
}
