#include "git/policy.h"

#include "git/content.h"

#include <fnmatch.h>
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#define MAX_PATTERN_SIZE 4096

pfmt_status rules_adopt(repository_rules *rules, pfmt_policy *policy, pfmt_error *error)
{
    char *text;
    *rules = (repository_rules){policy};
    TRY(pfmt_policy_format(&text, policy, error));
    rules->document = json_loads(text, 0, NULL);
    rules->settings = json_object_get(rules->document, "repository");
    free(text);
    return rules->document ? PFMT_OK : fail_for_memory(error);
}

pfmt_status rules_load(repository_rules *rules, const repository *repo, tree_file file,
                       const git_oid *commit)
{
    content opened;
    pfmt_policy *policy;
    *rules = (repository_rules){0};
    if (!tree_file_is_blob(file))
        return fail(repo->error, PFMT_ERR_MALFORMED, POLICY_PATH, "commit the file itself",
                    "it is a link or a submodule");
    TRY(content_open(&opened, repo, &file.id, commit));
    const pfmt_status status =
        pfmt_policy_load(&policy, content_path_of(&opened).text, repo->error);
    close(opened.descriptor);
    snprintf(repo->error->file, sizeof repo->error->file, POLICY_PATH);
    return status == PFMT_OK ? rules_adopt(rules, policy, repo->error) : status;
}

void rules_release(repository_rules *rules)
{
    json_decref(rules->document);
    pfmt_policy_free(rules->policy);
    *rules = (repository_rules){0};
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

static bool lists(const repository_rules *rules, const char *member, const char *path, int flags)
{
    const json_t *patterns = json_object_get(rules->settings, member);
    for (size_t index = 0; index < json_array_size(patterns); index++)
        if (matches(json_string_value(json_array_get(patterns, index)), path, flags))
            return true;
    return false;
}

bool rules_ignore(const repository_rules *rules, const char *path)
{
    return lists(rules, "ignore", path, 0);
}

/* Some file systems would put "Models/a" into "models". */
bool rules_want_signed(const repository_rules *rules, const char *path)
{
    return lists(rules, "signed", path, FNM_CASEFOLD);
}

bool rules_allow_format(const repository_rules *rules, const char *format)
{
    return !json_object_get(rules->settings, "formats") || lists(rules, "formats", format, 0);
}

bool rules_check_history(const repository_rules *rules)
{
    return !json_is_false(json_object_get(rules->settings, "every_commit"));
}

static double limit_of(const repository_rules *rules, const char *member)
{
    const json_t *limit = json_object_get(rules->settings, member);
    return limit ? json_number_value(limit) * 0x1p20 : INFINITY;
}

double rules_size_limit(const repository_rules *rules, bool is_in_lfs)
{
    return fmin(limit_of(rules, "max_mib"),
                is_in_lfs ? INFINITY : limit_of(rules, "max_mib_outside_lfs"));
}
