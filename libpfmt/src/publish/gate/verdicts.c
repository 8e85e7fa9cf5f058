#include "publish/gate/verdicts.h"

#include "core/base/path.h"
#include "review/audit/secret_patterns.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_EXPLAINED 1000

/* The first finding of one rule in one file. */
typedef struct pfmt_refusal {
    const char *path;
    const char *name;
    const char *rule;
    const char *message;
    const char *next_step;
} refusal;

typedef enum {
    PASSED,
    NOTED,
    REFUSED,
} treatment;

/* A rule that is not named here refuses by its severity, so a new rule is safe from the start. */
static treatment treatment_of(pfmt_rule_number rule, pfmt_file_use use, bool is_misnamed)
{
    const bool is_stored = use == PFMT_USE_STORED;
    switch (rule) {
    case PFMT_RULE_OUTSIDE_LINK:
        return REFUSED;
    case PFMT_RULE_DANGEROUS_IMPORT:
    case PFMT_RULE_SECRET:
        return is_stored ? REFUSED : PASSED;
    case PFMT_RULE_UNKNOWN_FORMAT:
        return !is_stored ? PASSED : is_misnamed ? REFUSED : NOTED;
    case PFMT_RULE_UNKNOWN_IMPORT:
    case PFMT_RULE_REMOTE_CODE:
    case PFMT_RULE_CUSTOM_OPERATOR:
    case PFMT_RULE_UNSUPPORTED:
    case PFMT_RULE_UNTRUSTED:
        return is_stored ? NOTED : PASSED;
    default:
        return pfmt_rule_at(rule)->severity == PFMT_SEVERITY_ERROR ? REFUSED : PASSED;
    }
}

static pfmt_rule_number number_of(const pfmt_rule *rule)
{
    return (pfmt_rule_number)(rule - pfmt_rule_at(0));
}

void pfmt_verdicts_release(pfmt_verdicts *verdicts)
{
    free(verdicts->refusals);
    pfmt_name_map_release(&verdicts->seen);
    pfmt_arena_release(&verdicts->arena);
}

pfmt_status pfmt_verdicts_allow(pfmt_verdicts *verdicts, const char *rule, pfmt_error *error)
{
    const pfmt_rule *found = rule ? pfmt_rule_find(rule) : NULL;
    if (!found || number_of(found) > PFMT_RULE_BEING_WRITTEN ||
        number_of(found) == PFMT_RULE_UNREADABLE)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "name one rule with each --allow, as the refusal gives it",
                              "\"%.100s\" is no rule that can be allowed", rule ? rule : "");
    verdicts->is_allowed[number_of(found)] = true;
    return PFMT_OK;
}

static char *describe(pfmt_arena *arena, const pfmt_finding *finding)
{
    char place[64] = "";
    if (finding->offset != PFMT_NOWHERE)
        snprintf(place, sizeof place, ", at byte %" PRIu64, finding->offset);
    char *text =
        pfmt_arena_format(arena, "%.200s%s%s%.200s%s%s%s", finding->member ? finding->member : "",
                          finding->member ? ": " : "", finding->tensor ? "tensor \"" : "",
                          finding->tensor ? finding->tensor : "", finding->tensor ? "\": " : "",
                          finding->message, place);
    if (text)
        pfmt_secret_hide(text);
    return text;
}

static pfmt_status record(pfmt_verdicts *self, const pfmt_tree_entry *file,
                          const pfmt_finding *finding, treatment chosen, pfmt_error *error)
{
    char key[PFMT_MAX_PATH_SIZE + 64];
    snprintf(key, sizeof key, "%d %s %s", chosen, finding->rule->id, file->name);
    if (pfmt_name_map_has(&self->seen, key))
        return PFMT_OK;
    PFMT_TRY(pfmt_name_map_add(&self->seen, key, error));
    if (chosen == NOTED) {
        pfmt_name_list_add(&self->notes[number_of(finding->rule)], pfmt_bytes_of(file->name));
        return PFMT_OK;
    }
    const refusal added = {
        pfmt_arena_copy(&self->arena, file->path), pfmt_arena_copy(&self->arena, file->name),
        finding->rule->id, describe(&self->arena, finding),
        pfmt_arena_copy(&self->arena,
                        finding->next_step ? finding->next_step : finding->rule->next_step)};
    if (!added.path || !added.name || !added.message || !added.next_step ||
        !PFMT_APPEND(self->refusals, self->refusal_count))
        return pfmt_fail_memory(error);
    self->refusals[self->refusal_count - 1] = added;
    return PFMT_OK;
}

void pfmt_verdicts_add(pfmt_verdicts *verdicts, const pfmt_tree_entry *file, pfmt_file_use use,
                       const pfmt_finding *finding, bool is_misnamed)
{
    const pfmt_rule_number rule = number_of(finding->rule);
    const treatment usual = treatment_of(rule, use, is_misnamed);
    pfmt_error problem;
    if (usual == PASSED || verdicts->failure.status != PFMT_OK)
        return;
    if (rule == PFMT_RULE_UNREADABLE)
        (void)pfmt_fail_in(&verdicts->failure, PFMT_ERR_IO, file->path, finding->next_step, "%s",
                           finding->message);
    else if (record(verdicts, file, finding, verdicts->is_allowed[rule] ? NOTED : usual, &problem))
        verdicts->failure = problem;
}

static pfmt_status fail_one(const refusal *only, pfmt_error *error)
{
    char hint[sizeof error->hint];
    snprintf(hint, sizeof hint,
             "%.300s; or leave the file out with --exclude, or sign it as it is with --allow %s",
             only->next_step, only->rule);
    return pfmt_fail_in(error, PFMT_ERR_UNFIT, only->path, hint, "%s (%s); nothing was signed",
                        only->message, only->rule);
}

static pfmt_status fail_several(const pfmt_verdicts *self, pfmt_job *job, pfmt_error *error)
{
    char names[800] = "", more[32] = "";
    size_t named = 0, used = 0;
    for (size_t index = 0; index < pfmt_min(self->refusal_count, MAX_EXPLAINED); index++) {
        const refusal *each = &self->refusals[index];
        pfmt_job_notice(job, "%s: %s (%s)", each->path, each->message, each->rule);
        if (named == index && used + strlen(each->name) + strlen(each->rule) + 6 < sizeof names)
            used += (size_t)snprintf(names + used, sizeof names - used, "%s%s (%s)",
                                     named++ ? ", " : "", each->name, each->rule);
    }
    if (named < self->refusal_count)
        snprintf(more, sizeof more, " and %zu more", self->refusal_count - named);
    return pfmt_fail_hint(
        error, PFMT_ERR_UNFIT,
        "mend these files, or leave them out with --exclude PATTERN; --allow RULE "
        "signs them as they are",
        "nothing was signed, because of %s%s", names, more);
}

pfmt_status pfmt_verdicts_check(const pfmt_verdicts *verdicts, pfmt_job *job, pfmt_error *error)
{
    PFMT_TRY(pfmt_error_pass_on(error, verdicts->failure.status, &verdicts->failure));
    if (verdicts->refusal_count == 0)
        return PFMT_OK;
    return verdicts->refusal_count == 1 ? fail_one(verdicts->refusals, error)
                                        : fail_several(verdicts, job, error);
}

void pfmt_verdicts_report_notes(const pfmt_verdicts *verdicts, pfmt_job *job)
{
    for (size_t rule = 0; rule < PFMT_RULE_COUNT; rule++) {
        char what[96];
        snprintf(what, sizeof what,
                 verdicts->is_allowed[rule] ? "signed with --allow %s"
                                            : "signed, though an audit reports %s",
                 pfmt_rule_at(rule)->id);
        pfmt_name_list_report(job, what, &verdicts->notes[rule]);
    }
}
