#include "git/policy.h"

#include "core/base/environment.h"
#include "core/trust/policy.h"
#include "git/content.h"

#include <pfmt/follow.h>

#include <fnmatch.h>
#include <math.h>

#define MAX_PATTERN_SIZE 4096
#define DEFAULT_REVIEW_BRANCHES "review/"

static pfmt_status use_owned(pfmt_git_rules *rules, pfmt_status status)
{
    rules->policy = rules->owned;
    rules->settings = rules->owned ? rules->owned->repository : NULL;
    return status;
}

static pfmt_status parse_input(pfmt_policy **out, const pfmt_input *input, pfmt_error *error)
{
    uint8_t *text;
    if (input->size > PFMT_MAX_POLICY_SIZE)
        return pfmt_fail_too_large(error, PFMT_MAX_POLICY_SIZE);
    PFMT_TRY(pfmt_input_load(&text, input, (pfmt_extent){0, input->size}, error));
    const pfmt_status status = pfmt_policy_from_text(out, text, input->size, error);
    free(text);
    return status;
}

pfmt_status pfmt_git_rules_load(pfmt_git_rules *rules, const pfmt_repository *repo,
                                pfmt_git_file file, const git_oid *commit)
{
    pfmt_git_content opened;
    *rules = (pfmt_git_rules){.id = file.id};
    if (!pfmt_git_file_is_blob(file))
        return pfmt_fail_in(repo->error, PFMT_ERR_MALFORMED, PFMT_POLICY_PATH,
                            "commit the file itself", "it is a link or a submodule");
    PFMT_TRY(pfmt_git_content_open(&opened, repo, &file.id, PFMT_POLICY_PATH, commit));
    const pfmt_status status = parse_input(&rules->owned, &opened.input, repo->error);
    pfmt_input_close(&opened.input);
    return use_owned(rules, pfmt_error_locate(repo->error, status, PFMT_POLICY_PATH));
}

pfmt_status pfmt_git_blame_policy(pfmt_status status, pfmt_error *error)
{
    return pfmt_is_input_error(status) ? (error->status = PFMT_ERR_USAGE) : status;
}

static pfmt_status find_policy(pfmt_git_file *file, const pfmt_repository *repo,
                               const git_oid *commit)
{
    git_tree *tree;
    PFMT_TRY(pfmt_git_commit_tree(&tree, repo, commit));
    *file = pfmt_git_find_file(tree, PFMT_POLICY_PATH);
    git_tree_free(tree);
    return PFMT_OK;
}

pfmt_status pfmt_git_rules_choose(pfmt_git_rules *rules, pfmt_checker *checker,
                                  const git_oid *commit)
{
    const pfmt_policy *given = checker->options.policy;
    const char *configured = pfmt_repository_setting(&checker->repo, "pfmt.policy");
    const char *named = configured ? configured : pfmt_environment("PFMT_POLICY");
    pfmt_error *error = &checker->error;
    pfmt_git_file file;
    *rules = (pfmt_git_rules){given, .settings = given ? given->repository : NULL};
    PFMT_TRY(find_policy(&file, &checker->repo, commit));
    if (given)
        return PFMT_OK;
    if (!named && file.mode) {
        const pfmt_status status = pfmt_git_rules_load(rules, &checker->repo, file, commit);
        return status == PFMT_ERR_ABSENT ? status : pfmt_git_blame_policy(status, error);
    }
    rules->is_own_trust = !named;
    const pfmt_current_options own = {sizeof own, named, checker->options.keyring};
    const pfmt_status status =
        pfmt_policy_current(&rules->owned, &own, &checker->job.runtime, error);
    return use_owned(rules, pfmt_git_blame_policy(status, error));
}

pfmt_status pfmt_git_choose_policy_commit(git_oid *commit, const pfmt_repository *repo,
                                          const git_oid *base, const git_oid *accepted)
{
    git_oid fork;
    pfmt_git_file own, inherited, current;
    *commit = *base;
    if (git_oid_is_zero(accepted) || git_merge_base(&fork, repo->git, base, accepted) != 0)
        return PFMT_OK;
    PFMT_TRY(find_policy(&own, repo, base));
    PFMT_TRY(find_policy(&inherited, repo, &fork));
    PFMT_TRY(find_policy(&current, repo, accepted));
    if (pfmt_git_file_equal(own, inherited) && current.mode)
        *commit = *accepted;
    return PFMT_OK;
}

void pfmt_git_rules_release(pfmt_git_rules *rules)
{
    pfmt_policy_free(rules->owned);
    *rules = (pfmt_git_rules){0};
}

/* As in a pathspec, a star crosses slashes, and a folder covers all below it. */
static bool matches(const char *pattern, const char *path, int flags)
{
    char plain[MAX_PATTERN_SIZE + 1];
    pattern += strncmp(pattern, "./", 2) == 0 ? 2 : *pattern == '/';
    const size_t length = strlen(pattern) - (*pattern && pattern[strlen(pattern) - 1] == '/');
    snprintf(plain, sizeof plain, "%.*s", (int)length, pattern);
    /* Two stars and a slash can also stand for no folder at all. */
    while (fnmatch(plain, path, FNM_LEADING_DIR | flags) != 0) {
        char *stars = strstr(plain, "**/");
        if (!stars)
            return false;
        memmove(stars, stars + strlen("**/"), strlen(stars) - strlen("**"));
    }
    return true;
}

static bool lists(const pfmt_git_rules *rules, const char *member, const char *path, int flags)
{
    const json_t *patterns = json_object_get(rules->settings, member);
    for (size_t index = 0; index < json_array_size(patterns); index++)
        if (matches(json_string_value(json_array_get(patterns, index)), path, flags))
            return true;
    return false;
}

bool pfmt_git_rules_ignore(const pfmt_git_rules *rules, const char *path)
{
    return lists(rules, "ignore", path, 0);
}

/* Some file systems would put "Models/a" into "models". */
bool pfmt_git_rules_want_signed(const pfmt_git_rules *rules, const char *path)
{
    return lists(rules, "signed", path, FNM_CASEFOLD);
}

bool pfmt_git_rules_allow_format(const pfmt_git_rules *rules, const char *format)
{
    return !json_object_get(rules->settings, "formats") || lists(rules, "formats", format, 0);
}

bool pfmt_git_rules_check_history(const pfmt_git_rules *rules)
{
    return !json_is_false(json_object_get(rules->settings, "every_commit"));
}

bool pfmt_git_rules_is_review_branch(const pfmt_git_rules *rules, const char *branch)
{
    return json_object_get(rules->settings, "review_branches")
               ? lists(rules, "review_branches", branch, 0)
               : matches(DEFAULT_REVIEW_BRANCHES, branch, 0);
}

const char *pfmt_git_rules_review_branch(const pfmt_git_rules *rules)
{
    const json_t *patterns = json_object_get(rules->settings, "review_branches");
    return patterns ? json_string_value(json_array_get(patterns, 0)) : DEFAULT_REVIEW_BRANCHES;
}

static double limit_of(const pfmt_git_rules *rules, const char *member)
{
    const json_t *limit = json_object_get(rules->settings, member);
    return limit ? json_number_value(limit) * 0x1p20 : INFINITY;
}

double pfmt_git_rules_size_limit(const pfmt_git_rules *rules, bool is_in_lfs)
{
    return fmin(limit_of(rules, "max_mib"),
                is_in_lfs ? INFINITY : limit_of(rules, "max_mib_outside_lfs"));
}
