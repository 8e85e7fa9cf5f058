#include "git/hints.h"

#include "model/formats/base/word_list.h"
#include "review/audit/subject.h"
#include "text/utf8.h"

#include <limits.h>
#include <math.h>

#define GONE \
    "it is gone, but would stay in the history; squash or drop that commit with `git rebase -i`"

/* With more names than this, a hint would be too long to read. */
#define MAX_NAMES_SIZE 600

/* A pattern for this very path. "?" stands for a byte that JSON or a terminal would escape. */
static json_t *pattern_for(const char *path)
{
    char pattern[3 * PATH_MAX + 1], *end = pattern;
    const bool is_text = pfmt_is_text(pfmt_bytes_of(path));
    for (const char *next = path; *next && next - path < PATH_MAX; next++) {
        const uint8_t byte = (uint8_t)*next;
        if (strchr("*?[", byte))
            end += sprintf(end, "[%c]", byte);
        else if (byte < ' ' || strchr("\"\\\x7f", byte) || (byte >= 0x80 && !is_text))
            *end++ = '?';
        else
            *end++ = *next;
    }
    return json_stringn(pattern, (size_t)(end - pattern));
}

/* Returns NULL if an import cannot be allowed by its name. A name never becomes a wildcard. */
static json_t *unknown_imports(const pfmt_audit *audit)
{
    const pfmt_import *import = NULL;
    json_t *names = json_array(), *seen = json_object();
    size_t size = 0;
    for (size_t index = 0; audit && (import = pfmt_audit_import(audit, index)); index++) {
        if (import->kind != PFMT_IMPORT_UNKNOWN || json_object_get(seen, import->name))
            continue;
        const size_t length = strlen(import->name);
        size += strspn(import->name, PFMT_IDENTIFIER_LETTERS ".") == length ? length + 4
                                                                            : MAX_NAMES_SIZE;
        if (size >= MAX_NAMES_SIZE || json_object_set_new(seen, import->name, json_true()) != 0)
            break;
        pfmt_json_push(&names, json_string(import->name));
    }
    const bool is_whole = size > 0 && !import;
    json_decref(seen);
    if (!is_whole)
        json_decref(names);
    return is_whole ? names : NULL;
}

static json_t *larger_limits(const pfmt_entry *file, const pfmt_git_rules *rules)
{
    static const char *const members[] = {"max_mib", "max_mib_outside_lfs"};
    const double needed = ceil((double)file->info.size / 0x1p20);
    json_t *limits = json_object();
    for (size_t index = 0; index < PFMT_COUNT_OF(members); index++) {
        const json_t *limit = json_object_get(rules->settings, members[index]);
        if (limit && json_number_value(limit) * 0x1p20 < (double)file->info.size)
            json_object_set_new(limits, members[index], json_integer((json_int_t)needed));
    }
    return limits;
}

/* No hint allows a dangerous import, which would then pass in every file. */
static json_t *setting_for(const pfmt_entry *file, const pfmt_rule *rule,
                           const pfmt_git_rules *rules, const pfmt_audit *audit)
{
    const bool is_import = rule == pfmt_rule_at(PFMT_RULE_UNKNOWN_IMPORT);
    json_t *names = is_import ? unknown_imports(audit) : NULL;
    if (names)
        return json_pack("{s:{s:o}}", "audit", "allow_imports", names);
    if (rule == pfmt_rule_at(PFMT_RULE_FORBIDDEN_FORMAT) && strcmp(file->info.format, "other") != 0)
        return json_pack("{s:{s:[s]}}", "repository", "formats", file->info.format);
    if (rule == pfmt_rule_at(PFMT_RULE_TOO_LARGE))
        return json_pack("{s:o}", "repository", larger_limits(file, rules));
    if (rule->adjustable && !is_import)
        return json_pack("{s:{s:{s:s}}}", "audit", "rules", rule->id, "warning");
    return json_pack("{s:{s:[o]}}", "repository", "ignore", pattern_for(file->info.path));
}

/* A change is judged under the policy of its base, so the policy must change first. */
static const char *where_to_add(const pfmt_file_check *wanted)
{
    if (!wanted->rules->is_own_trust && git_oid_is_zero(&wanted->rules->id))
        return "the policy that this check was given";
    return git_oid_is_zero(&wanted->commit) ? PFMT_POLICY_PATH ", and commit only that first"
                                            : PFMT_POLICY_PATH ", and merge only that first";
}

static const char *extend(const pfmt_entry *file, const pfmt_finding *finding, const char *step,
                          const pfmt_file_check *wanted, const pfmt_audit *audit)
{
    json_t *setting = setting_for(file, finding->rule, wanted->rules, audit);
    /* A repository that has no policy yet needs a whole one. */
    if (wanted->rules->is_own_trust)
        setting = pfmt_json_join(json_pack("{s:i, s:[]}", "version", 1, "signers"), setting);
    char *text = pfmt_json_format(setting, 0);
    const bool names_setting = finding->rule == pfmt_rule_at(PFMT_RULE_UNKNOWN_IMPORT);
    const char *hint =
        text ? pfmt_arena_format(&file->report->arena, "%s; for a false alarm, add %s to %s",
                                 names_setting && !wanted->tip ? "read the code that it imports"
                                                               : step,
                                 text, where_to_add(wanted))
             : NULL;
    file->report->out_of_memory |= !hint;
    free(text);
    json_decref(setting);
    return hint ? hint : step;
}

/* Content that could not be fetched or read is no false alarm, nor is a missing approval. */
static bool may_be_false_alarm(const pfmt_finding *finding)
{
    return finding->severity == PFMT_SEVERITY_ERROR &&
           finding->rule != pfmt_rule_at(PFMT_RULE_LFS_POINTER) &&
           finding->rule != pfmt_rule_at(PFMT_RULE_UNAPPROVED) &&
           finding->rule != pfmt_rule_at(PFMT_RULE_UNREADABLE);
}

void pfmt_git_add_hints(pfmt_entry *file, const pfmt_file_check *wanted, const pfmt_audit *audit)
{
    const bool is_gone = wanted->tip && file->info.verdict != PFMT_VERDICT_NOT_CHECKED;
    pfmt_finding before = {0};
    for (size_t index = 0; index < file->info.finding_count; index++) {
        pfmt_finding *finding = &file->findings[index];
        const char *step = is_gone ? GONE : finding->next_step;
        const bool repeats =
            index > 0 && before.rule == finding->rule && strcmp(before.next_step, step) == 0;
        before = (pfmt_finding){finding->rule, .next_step = step};
        finding->next_step = repeats ? finding[-1].next_step
                             : may_be_false_alarm(finding)
                                 ? extend(file, finding, step, wanted, audit)
                                 : step;
    }
}
