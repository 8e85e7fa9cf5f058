#include "review/audit/subject.h"

#include "model/formats/base/word_list.h"
#include "model/formats/companions.h"
#include "model/formats/file_names.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#define MAX_DEPTH 8

void pfmt_scope_release(pfmt_scope *scope)
{
    pfmt_name_set_release(&scope->data_files[false]);
    pfmt_name_set_release(&scope->data_files[true]);
    pfmt_name_set_release(&scope->unlisted);
}

static void add(const pfmt_subject *subject, pfmt_rule_number rule, pfmt_position position,
                const char *message, const char *next_step)
{
    pfmt_audit *audit = subject->audit;
    const pfmt_finding finding = {pfmt_rule_at(rule),
                                  audit->severities[rule],
                                  subject->member,
                                  position.tensor,
                                  position.element,
                                  position.offset,
                                  message,
                                  next_step ? next_step : pfmt_rule_at(rule)->next_step};
    if (audit->gate.context)
        audit->gate.take_finding(audit->gate.context, subject, &finding);
    else
        pfmt_file_audit_add_finding(&audit->report, finding);
}

void pfmt_subject_add_finding(const pfmt_subject *subject, pfmt_rule_number rule,
                              pfmt_position position, const char *format, ...)
{
    char message[sizeof subject->error->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    add(subject, rule, position, message, NULL);
}

void pfmt_subject_add_error(const pfmt_subject *subject, pfmt_rule_number rule,
                            const pfmt_error *error)
{
    /* Hints that suggest `pfmt pack` are meant for users of harden, so the audit drops them. */
    const bool has_advice = error->hint[0] && !strstr(error->hint, "`pfmt pack`");
    add(subject, rule, PFMT_ANYWHERE, error->message, has_advice ? error->hint : NULL);
}

pfmt_status pfmt_subject_report_failure(const pfmt_subject *subject, pfmt_status status)
{
    if (status == PFMT_OK || pfmt_is_fatal(status))
        return status;
    pfmt_subject_add_error(subject, pfmt_rule_number_for(subject->error), subject->error);
    return PFMT_OK;
}

void pfmt_subject_identify(const pfmt_subject *subject, const char *format, pfmt_role role)
{
    pfmt_file_audit *report = &subject->audit->report;
    if (subject->depth == 0)
        report->file.format = format;
    if (role != PFMT_IS_OTHER)
        pfmt_file_audit_raise_verdict(report, PFMT_VERDICT_CLEAN);
    report->file.holds_model |= role == PFMT_IS_MODEL;
}

/* The audit passes over these places because no loader looks there, so nothing may name them. */
static bool is_passed_over(const char *path, const char *inner)
{
    char rooted[PFMT_MAX_PATH_SIZE + 3];
    snprintf(rooted, sizeof rooted, "/%s/", inner);
    return pfmt_is_cache_debris(path) || strstr(rooted, "/.git/") || strstr(rooted, "/.no_exist/");
}

pfmt_status pfmt_subject_resolve(char **out, const pfmt_subject *subject, const char *relative)
{
    char inner[PFMT_MAX_PATH_SIZE + 1], *name;
    const int length = (int)(pfmt_base_name(subject->name) - subject->name);
    *out = NULL;
    PFMT_TRY(pfmt_path_resolve(inner, "", relative, subject->error));
    if (asprintf(&name, "%.*s%s", length, subject->name, inner) < 0)
        return pfmt_fail_memory(subject->error);
    if (!is_passed_over(name, inner)) {
        *out = name;
        return PFMT_OK;
    }
    free(name);
    return pfmt_fail_flaw(subject->error, PFMT_FLAW_OUTSIDE_PATH, "",
                          "it names \"%.200s\", which is git's or a cache's, and no model's",
                          inner);
}

pfmt_status pfmt_subject_list_companions(pfmt_name_set *names, const pfmt_subject *subject)
{
    pfmt_name_set inner = {0};
    pfmt_status status =
        pfmt_companions_list(&inner, subject->input, pfmt_base_name(subject->name), subject->error);
    for (size_t index = 0; !pfmt_is_fatal(status) && index < inner.count; index++) {
        char *name;
        status = pfmt_subject_resolve(&name, subject, inner.names[index]);
        if (status == PFMT_OK)
            status = pfmt_name_set_add(names, name, subject->error);
        free(name);
    }
    pfmt_name_set_release(&inner);
    return pfmt_is_fatal(status) ? status : PFMT_OK;
}

const char *pfmt_subject_sibling(const pfmt_subject *subject, size_t index)
{
    const pfmt_tree *tree = subject->scope->tree;
    const pfmt_listing *listing = &subject->audit->listing;
    if (!tree)
        return index < listing->count ? listing->files[index].path : NULL;
    return index < tree->file_count ? tree->files[index].name : NULL;
}

bool pfmt_audit_is_in_place(const pfmt_audit *audit, const char *name)
{
    for (size_t index = 0; index < audit->place_count; index++)
        if (pfmt_after(name, audit->places[index].prefix))
            return true;
    return false;
}

bool pfmt_subject_is_on_disk(const pfmt_subject *subject)
{
    return subject->depth == 0 && !subject->audit->opener &&
           !pfmt_audit_is_in_place(subject->audit, subject->name);
}

pfmt_status pfmt_subject_open(pfmt_input *input, const pfmt_subject *subject, const char *name)
{
    const pfmt_audit *audit = subject->audit;
    struct stat state;
    *input = (pfmt_input){0};
    if (subject->scope->tree) {
        const pfmt_tree_entry *file = pfmt_tree_find(subject->scope->tree, name);
        if (file)
            return pfmt_tree_open(input, file, subject->error);
    } else if (pfmt_audit_is_in_place(audit, name)) {
        for (const pfmt_audit_place *place = audit->places;
             !input->kind && place < PFMT_END_OF(audit->places, audit->place_count); place++)
            if (pfmt_after(name, place->prefix))
                PFMT_TRY(place->open(input, place->context, name, subject->error));
        if (input->kind)
            return PFMT_OK;
    } else if (audit->opener) {
        PFMT_TRY(audit->opener(input, audit->opener_context, name, subject->error));
        if (input->kind)
            return PFMT_OK;
    } else if (stat(name, &state) == 0 || errno != ENOENT) {
        return pfmt_input_open(input, name, subject->error);
    }
    return pfmt_fail_flaw(subject->error, PFMT_FLAW_MISSING_FILE, "",
                          "it needs the file \"%.200s\", which is missing", pfmt_base_name(name));
}

pfmt_status pfmt_subject_open_relative(pfmt_input *input, const pfmt_subject *subject,
                                       const char *relative)
{
    char *name;
    *input = (pfmt_input){0};
    PFMT_TRY(pfmt_subject_resolve(&name, subject, relative));
    const pfmt_status status = pfmt_subject_open(input, subject, name);
    free(name);
    return status;
}

pfmt_status pfmt_subject_check_member(const pfmt_subject *outer, pfmt_scope *scope,
                                      const pfmt_tree_entry *file, pfmt_check_function *check)
{
    char *member;
    pfmt_input input;
    if (outer->depth == MAX_DEPTH)
        return pfmt_fail(outer->error, PFMT_ERR_LIMIT, "archives nest deeper than %d", MAX_DEPTH);
    PFMT_TRY(pfmt_tree_open(&input, file, outer->error));
    if (asprintf(&member, "%s%s%s", outer->member ? outer->member : "", outer->member ? "/" : "",
                 file->name) < 0)
        return pfmt_fail_memory(outer->error);
    const pfmt_subject inner = {outer->audit, scope,         &input,
                                file->name,   member,        outer->depth + 1,
                                outer->error, outer->listed, .skips_weights = outer->skips_weights};
    const pfmt_status status = pfmt_subject_report_failure(&inner, check(&inner));
    free(member);
    return status;
}

void pfmt_subject_lend_budget(const pfmt_subject *subject, pfmt_spill *spill)
{
    spill->source_size = subject->audit->input.size;
    spill->charged = subject->audit->expanded_size;
}

void pfmt_subject_take_budget(const pfmt_subject *subject, const pfmt_spill *spill)
{
    /* Files within the subject may have used more in the meantime. */
    subject->audit->expanded_size = pfmt_max(subject->audit->expanded_size, spill->charged);
}

/* A remote file that fails to open may well exist. */
bool pfmt_subject_exists(const pfmt_subject *subject, const char *name)
{
    pfmt_input input;
    if (!pfmt_audit_is_in_place(subject->audit, name))
        return access(name, F_OK) == 0;
    const bool is_missing = pfmt_subject_open(&input, subject, name) == PFMT_ERR_MALFORMED &&
                            subject->error->flaw == PFMT_FLAW_MISSING_FILE;
    pfmt_input_close(&input);
    return !is_missing;
}
