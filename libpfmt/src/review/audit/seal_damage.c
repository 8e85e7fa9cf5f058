/* A sealed file that `pfmt repair` restores is repairable, as a .pdm with the same damage is. */
#include "review/audit/seals.h"

#include "model/formats/base/name_pattern.h"

#include <stdio.h>

#define NAME_SIZE (2 * PFMT_MAX_PATH_SIZE)

/* Code, secrets and paths that lead outside refuse a file in any case. */
static bool may_be_damage(const pfmt_finding *finding)
{
    const ptrdiff_t rule = finding->rule - pfmt_rule_at(0);
    return (rule >= PFMT_RULE_MALFORMED && rule <= PFMT_RULE_ZEROED_ROWS) ||
           rule == PFMT_RULE_WRONG_SHA256 || rule == PFMT_RULE_UNKNOWN_FORMAT ||
           rule == PFMT_RULE_UNSUPPORTED || rule == PFMT_RULE_ABSENT;
}

static bool shows_only_damage(const pfmt_file_audit *report)
{
    for (size_t index = 0; index < report->finding_count; index++)
        if (report->findings[index].severity == PFMT_SEVERITY_ERROR &&
            !may_be_damage(&report->findings[index]))
            return false;
    return report->file.omitted_count == 0 && report->file.verdict > PFMT_VERDICT_REPAIRABLE;
}

typedef struct {
    const pfmt_subject *seal;
    pfmt_status status;
} change_list;

static void note_change(void *context, const char *path, const char *fault)
{
    change_list *self = context;
    const char *seal = self->seal->name;
    char name[2 * NAME_SIZE];
    (void)fault;
    snprintf(name, sizeof name, "%.*s%s", (int)(pfmt_base_name(seal) - seal), seal, path);
    if (self->status == PFMT_OK)
        self->status = pfmt_name_map_add(&self->seal->audit->repairable, name, self->seal->error);
}

static pfmt_status note_repairable(const pfmt_subject *seal)
{
    const pfmt_open_options options = {.policy = seal->audit->options.policy,
                                       &seal->audit->job.runtime};
    change_list changes = {seal};
    pfmt_reader *reader;
    pfmt_input input;
    PFMT_TRY(pfmt_subject_open_seal(&input, seal));
    PFMT_TRY(pfmt_reader_take(&reader, &input, 1, &options, seal->error));
    pfmt_status status = pfmt_reader_verify(reader, seal->error);
    if (status == PFMT_OK)
        status = pfmt_seal_visit_faults(reader, note_change, &changes, seal->error);
    pfmt_reader_free(reader);
    return status ? status : changes.status;
}

/* The seal's own entry tells what else is wrong with it. */
static pfmt_status consult(const pfmt_subject *file, const char *name)
{
    pfmt_audit *audit = file->audit;
    pfmt_input input;
    const pfmt_subject seal = {audit, file->scope, &input, name, .error = file->error};
    if (!pfmt_name_map_has(&audit->listing.seen, name) ||
        pfmt_name_map_has(&audit->consulted_seals, name))
        return PFMT_OK;
    PFMT_TRY(pfmt_name_map_add(&audit->consulted_seals, name, file->error));
    pfmt_status status = pfmt_subject_open(&input, file, name);
    if (status == PFMT_OK)
        status = note_repairable(&seal);
    pfmt_input_close(&input);
    return pfmt_is_fatal(status) ? status : PFMT_OK;
}

pfmt_status pfmt_excuse_sealed_damage(const pfmt_subject *subject)
{
    pfmt_file_audit *report = &subject->audit->report;
    const char *path = subject->name;
    char seal[NAME_SIZE];
    if (!shows_only_damage(report))
        return PFMT_OK;
    snprintf(seal, sizeof seal, "%s" PFMT_SEAL_SUFFIX, path);
    PFMT_TRY(consult(subject, seal));
    for (const char *rest = path; rest; rest = strchr(rest, '/') ? strchr(rest, '/') + 1 : NULL) {
        snprintf(seal, sizeof seal, "%.*s" PFMT_FOLDER_SEAL, (int)(rest - path), path);
        PFMT_TRY(consult(subject, seal));
    }
    if (!pfmt_name_map_has(&subject->audit->repairable, path))
        return PFMT_OK;
    report->file.verdict = PFMT_VERDICT_REPAIRABLE;
    for (size_t index = 0; index < report->finding_count; index++) {
        pfmt_finding *finding = &report->findings[index];
        if (finding->severity != PFMT_SEVERITY_ERROR)
            continue;
        finding->rule = pfmt_rule_at(PFMT_RULE_DAMAGED);
        finding->next_step =
            "it differs from its seal; run `pfmt repair` on what is sealed, and check it again";
    }
    return PFMT_OK;
}
