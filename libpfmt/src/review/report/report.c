#include "review/report/report.h"

#include <xxhash.h>

pfmt_status pfmt_report_new(pfmt_report **out, const pfmt_report_options *options,
                            pfmt_error *error)
{
    pfmt_report_options given;
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, options, error));
    if (given.shard_count > PFMT_MAX_SHARDS || given.shard_index > given.shard_count)
        return pfmt_fail(error, PFMT_ERR_USAGE, "there is no shard %u of %u; the most is %d",
                         given.shard_index, given.shard_count, PFMT_MAX_SHARDS);
    /* Kubernetes counts from 0 and GitLab from 1, so shard N is shard 0. */
    given.shard_index = given.shard_count ? given.shard_index % given.shard_count : 0;
    pfmt_report *report = malloc(sizeof *report);
    if (!report)
        return pfmt_fail_memory(error);
    *report = (pfmt_report){given, .details = json_object(), .merged_rules = json_object()};
    report->options.command = pfmt_report_keep(report, given.command ? given.command : "report");
    if (report->out_of_memory || !report->details || !report->merged_rules) {
        pfmt_report_free(report);
        return pfmt_fail_memory(error);
    }
    *out = report;
    return PFMT_OK;
}

void pfmt_report_free(pfmt_report *report)
{
    if (!report)
        return;
    for (pfmt_entry *entry = report->newest; entry; entry = entry->older)
        pfmt_entry_discard(entry);
    json_decref(report->merged_rules);
    json_decref(report->details);
    free(report->entries);
    pfmt_arena_release(&report->arena);
    free(report);
}

/* Only the path decides, so that a file that appears between two jobs moves no other file. */
bool pfmt_report_takes(const pfmt_report *report, const char *path)
{
    const pfmt_report_options *options = &report->options;
    return options->shard_count == 0 ||
           XXH3_64bits(path, strlen(path)) % options->shard_count == options->shard_index;
}

bool pfmt_report_share_out(pfmt_report *report, const char *path)
{
    report->paths_sum += XXH3_64bits(path, strlen(path));
    return pfmt_report_takes(report, path);
}

void pfmt_report_worsen(pfmt_report *report, pfmt_verdict verdict)
{
    if (verdict > report->verdict)
        report->verdict = verdict;
}

const char *pfmt_report_keep(pfmt_report *report, const char *text)
{
    const char *copy = text ? pfmt_arena_copy(&report->arena, text) : NULL;
    report->out_of_memory |= text && !copy;
    return text && !copy ? "" : copy;
}

pfmt_status pfmt_entry_start(pfmt_entry **entry, pfmt_report *report, const char *path,
                             pfmt_verdict verdict, pfmt_error *error)
{
    *entry = pfmt_arena_allocate(&report->arena, 1, sizeof **entry);
    if (!*entry)
        return pfmt_fail_memory(error);
    **entry =
        (pfmt_entry){{pfmt_report_keep(report, path), verdict}, report, .older = report->newest};
    report->newest = *entry;
    return PFMT_OK;
}

void pfmt_entry_add_finding(pfmt_entry *entry, const pfmt_finding *finding)
{
    pfmt_report *report = entry->report;
    if (finding->severity == PFMT_SEVERITY_ERROR && finding->rule->verdict > entry->info.verdict)
        entry->info.verdict = finding->rule->verdict;
    pfmt_finding *copy = PFMT_APPEND(entry->findings, entry->info.finding_count);
    report->out_of_memory |= !copy;
    if (!copy)
        return;
    *copy = *finding;
    copy->member = pfmt_report_keep(report, finding->member);
    copy->tensor = pfmt_report_keep(report, finding->tensor);
    copy->message = pfmt_report_keep(report, finding->message);
    if (finding->next_step != finding->rule->next_step)
        copy->next_step = pfmt_report_keep(report, finding->next_step);
}

void pfmt_entry_add_message(pfmt_entry *entry, pfmt_rule_number rule, const char *next_step,
                            const char *format, ...)
{
    const pfmt_rule *row = pfmt_rule_at(rule);
    pfmt_line message;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message.text, sizeof message.text, format, arguments);
    va_end(arguments);
    pfmt_entry_add_finding(
        entry, &(pfmt_finding){row, row->severity, NULL, NULL, PFMT_NOWHERE, PFMT_NOWHERE,
                               message.text, next_step && *next_step ? next_step : row->next_step});
}

void pfmt_entry_add_details(pfmt_entry *entry, json_t *members)
{
    if (entry->details || !members)
        entry->report->out_of_memory |= json_object_update_new(entry->details, members) != 0;
    else
        entry->details = members;
}

void pfmt_entry_describe_reader(pfmt_entry *entry, const pfmt_reader *reader)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    entry->model.name = pfmt_report_keep(entry->report, model->name);
    entry->model.key_id = pfmt_report_keep(entry->report, model->key_id);
    entry->model.key_version = model->key_version;
    pfmt_entry_add_details(entry, pfmt_reader_json(reader));
    pfmt_entry_add_details(entry, json_pack("{s:o}", "damage_map", pfmt_damage_map_json(reader)));
}

pfmt_status pfmt_entry_finish(pfmt_entry *entry, pfmt_error *error)
{
    pfmt_report *report = entry->report;
    pfmt_report_entry *info = &entry->info;
    const char *own_name = info->verdict == PFMT_VERDICT_CLEAN     ? entry->clean_name
                           : info->verdict == PFMT_VERDICT_REFUSED ? entry->refused_name
                                                                   : NULL;
    info->verdict_name = own_name ? own_name : pfmt_verdict_name(info->verdict);
    pfmt_report_worsen(report, info->verdict);
    if (report->out_of_memory ||
        !pfmt_array_append(&report->entries, &report->entry_count, sizeof(pfmt_entry *))) {
        report->out_of_memory = true;
        return pfmt_fail_memory(error);
    }
    report->entries[report->entry_count - 1] = entry;
    if (report->options.on_entry)
        report->options.on_entry(report->options.user, info);
    return PFMT_OK;
}

void pfmt_entry_discard(pfmt_entry *entry)
{
    json_decref(entry->merged);
    json_decref(entry->details);
    free(entry->findings);
    *entry = (pfmt_entry){.older = entry->older};
}

pfmt_verdict pfmt_report_verdict(const pfmt_report *report)
{
    return report->out_of_memory ? PFMT_VERDICT_ERROR : report->verdict;
}

const pfmt_report_entry *pfmt_report_entry_at(const pfmt_report *report, size_t index)
{
    return index < report->entry_count ? &report->entries[index]->info : NULL;
}

const pfmt_finding *pfmt_report_finding(const pfmt_report_entry *entry, size_t index)
{
    return index < entry->finding_count ? &((const pfmt_entry *)entry)->findings[index] : NULL;
}
