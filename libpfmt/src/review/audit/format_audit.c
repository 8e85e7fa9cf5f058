#include "review/audit/format_audit.h"

#include "review/audit/config.h"
#include "review/audit/inner_pickles.h"
#include "review/audit/pickles.h"
#include "review/audit/secrets.h"
#include "review/audit/weights.h"

#include <inttypes.h>

static void add_finding(const pfmt_auditor *self, pfmt_rule_number rule, pfmt_position position,
                        const char *message)
{
    pfmt_subject_add_finding(self->context, rule, position, "%s", message);
}

static pfmt_status report_failure(const pfmt_auditor *self, pfmt_status status)
{
    return pfmt_subject_report_failure(self->context, status);
}

static void check_import(const pfmt_auditor *self, const char *name, pfmt_import_purpose purpose)
{
    if (purpose == PFMT_IMPORTED_TO_CALL)
        pfmt_examine_named_import(self->context, name, false);
    else
        pfmt_examine_restored_class(self->context, name, purpose == PFMT_IMPORTED_LOOSE);
}

static pfmt_status check_file(const pfmt_auditor *self, const char *name, pfmt_extent extent)
{
    const pfmt_subject *subject = self->context;
    const pfmt_place place = {self->input, extent.offset};
    const pfmt_tree_entry file = {name, name, .state.st_size = (off_t)extent.size, .place = place};
    const pfmt_tree siblings = {0};
    pfmt_scope scope = {&siblings};
    pfmt_values searched = {.tensor.size = extent.size, .place = place};
    PFMT_TRY(pfmt_secrets_pass_over(self->context, &(pfmt_value_list){&searched, 1}));
    const pfmt_status status =
        pfmt_subject_check_member(subject, &scope, &file, subject->audit->check_file);
    pfmt_scope_release(&scope);
    return status;
}

static pfmt_status check(const pfmt_auditor *self, pfmt_embedded content)
{
    if (content.pickles)
        return pfmt_examine_pickles(&(bool){false}, self->context, *content.pickles);
    if (content.inner_pickle)
        return pfmt_examine_inner_pickle(self->context, content.inner_pickle);
    return content.file ? check_file(self, content.file, content.extent)
                        : pfmt_examine_settings(self->context, content.config);
}

static pfmt_status open_companion(pfmt_input *input, const pfmt_auditor *self, const char *relative)
{
    return pfmt_subject_open_relative(input, self->context, relative);
}

static pfmt_status run_format(const pfmt_subject *subject, const pfmt_format *format,
                              const pfmt_archive *members, pfmt_checkpoint *checkpoint)
{
    const pfmt_auditor auditor = {
        .input = subject->input,
        .name = subject->name,
        .is_member = subject->member != NULL,
        .members = members,
        .job = &subject->audit->job,
        .error = subject->error,
        .context = subject,
        .add_finding = add_finding,
        .report_failure = report_failure,
        .check = check,
        .check_import = check_import,
        .open_companion = open_companion,
    };
    return format->audit ? format->audit(&auditor, checkpoint)
                         : format->list_tensors(checkpoint, auditor.job, subject->error);
}

/* The advice suggests `pfmt harden`, so it is given only for files that harden accepts. */
static void advise_hardening(const pfmt_subject *subject)
{
    pfmt_file_audit *report = &subject->audit->report;
    for (size_t index = 0; subject->depth == 0 && index < report->finding_count; index++)
        if (report->findings[index].rule == pfmt_rule_at(PFMT_RULE_DANGEROUS_IMPORT))
            report->findings[index].next_step =
                "do not load it; ask for safetensors, or take the weights out with `pfmt harden "
                "--no-kcr --bits keep`";
}

pfmt_status pfmt_examine_by_format(const pfmt_subject *subject, const pfmt_format *format,
                                   const pfmt_archive *members)
{
    pfmt_checkpoint checkpoint = {subject->input, .take = PFMT_TAKE_EVERYTHING};
    pfmt_subject_identify(subject, format->name, PFMT_IS_MODEL);
    pfmt_subject_lend_budget(subject, &checkpoint.spill);
    /* Tensors that were listed before a failure are still checked. */
    pfmt_status status = run_format(subject, format, members, &checkpoint);
    if (status == PFMT_OK && checkpoint.has_plain_weights)
        advise_hardening(subject);
    status = pfmt_subject_report_failure(subject, status);
    pfmt_subject_take_budget(subject, &checkpoint.spill);
    if (checkpoint.unused_size > 0)
        pfmt_subject_add_finding(subject, PFMT_RULE_UNUSED_DATA, PFMT_ANYWHERE,
                                 "%" PRIu64 " bytes of its storages belong to no tensor",
                                 checkpoint.unused_size);
    if (status == PFMT_OK)
        status = pfmt_examine_checkpoint(subject, &checkpoint, format);
    pfmt_checkpoint_close(&checkpoint);
    return status;
}
