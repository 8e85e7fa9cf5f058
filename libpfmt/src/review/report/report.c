#include "review/report/report.h"

#include "core/container/reader.h"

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
    *report = (pfmt_report){given};
    report->options.command =
        pfmt_report_keep_valid(report, given.command ? given.command : "report");
    if (report->out_of_memory) {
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
    free(report->merged_rules);
    free(report->diff.changes);
    free(report->diff.contents);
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

/* Gives `text` itself if that is valid UTF-8, and otherwise a mended copy. */
static const char *valid(pfmt_report *report, const char *text)
{
    char *mended = NULL;
    report->out_of_memory |= text && pfmt_text_make_valid(&mended, text, NULL) != PFMT_OK;
    if (mended && strcmp(mended, text) != 0)
        text = pfmt_report_keep(report, mended);
    free(mended);
    return text;
}

const char *pfmt_report_keep_valid(pfmt_report *report, const char *text)
{
    return valid(report, pfmt_report_keep(report, text));
}

void *pfmt_report_keep_items(pfmt_report *report, const void *items, size_t count, size_t size)
{
    void *copy = pfmt_arena_allocate(&report->arena, count, size);
    report->out_of_memory |= !copy;
    return copy && count > 0 ? memcpy(copy, items, count * size) : copy;
}

void pfmt_report_append(pfmt_report *report, void *array, size_t *count, const void *item,
                        size_t size)
{
    void *place = pfmt_array_append(array, count, size);
    report->out_of_memory |= !place;
    if (place)
        memcpy(place, item, size);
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
    pfmt_finding copy = *finding;
    copy.member = pfmt_report_keep(report, finding->member);
    copy.tensor = pfmt_report_keep(report, finding->tensor);
    copy.message = pfmt_report_keep(report, finding->message);
    if (finding->next_step != finding->rule->next_step)
        copy.next_step = pfmt_report_keep(report, finding->next_step);
    PFMT_REPORT_APPEND(report, entry->findings, entry->info.finding_count, &copy);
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

static void add_run(pfmt_entry *entry, uint64_t offset, uint64_t end, const char *part,
                    pfmt_chunk_state state)
{
    static const char *const states[] = {"fine", "damaged", "lost"};
    const pfmt_damage_run run = {offset, end - offset, part, states[state]};
    PFMT_REPORT_APPEND(entry->report, entry->runs, entry->run_count, &run);
}

/* Damage to the metadata is known of its two copies together, and so is shown at both ends. */
static void map_damage(pfmt_entry *entry, const pfmt_reader *reader)
{
    static const char *const parts[] = {"payload", "parity", "checks"};
    const pfmt_chunk_state ends =
        pfmt_reader_damage(reader).metadata ? PFMT_CHUNK_DAMAGED : PFMT_CHUNK_FINE;
    pfmt_chunk first, next;
    uint64_t end = 0;
    for (size_t index = 0; pfmt_reader_chunk(&first, reader, index);) {
        if (index == 0)
            add_run(entry, 0, first.offset, "metadata", ends);
        for (; pfmt_reader_chunk(&next, reader, index) && next.section == first.section &&
               next.state == first.state;
             index++)
            end = next.offset + next.size;
        add_run(entry, first.offset, end, parts[first.section], first.state);
    }
    add_run(entry, end, pfmt_reader_layout(reader)->size, "metadata", ends);
}

void pfmt_entry_describe_reader(pfmt_entry *entry, const pfmt_reader *reader)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    entry->model.name = pfmt_report_keep(entry->report, model->name);
    entry->model.key_id = pfmt_report_keep(entry->report, model->key_id);
    entry->model.key_version = model->key_version;
    entry->model.release = model->release;
    entry->model.size = model->size;
    entry->model.description = pfmt_reader_json(reader);
    entry->report->out_of_memory |= !entry->model.description;
    map_damage(entry, reader);
}

/* A program gets a name as the file has it, but every printed form is UTF-8. */
static void prepare_printing(pfmt_entry *entry)
{
    pfmt_report *report = entry->report;
    entry->printed_path = valid(report, entry->info.path);
    entry->printed_findings = pfmt_report_keep_items(
        report, entry->findings, entry->info.finding_count, sizeof(pfmt_finding));
    for (size_t index = 0; entry->printed_findings && index < entry->info.finding_count; index++) {
        pfmt_finding *finding = &entry->printed_findings[index];
        finding->member = valid(report, finding->member);
        finding->tensor = valid(report, finding->tensor);
        finding->message = valid(report, finding->message);
        finding->next_step = valid(report, finding->next_step);
    }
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
    prepare_printing(entry);
    if (!report->out_of_memory)
        pfmt_report_append(report, &report->entries, &report->entry_count, &entry,
                           sizeof(pfmt_entry *));
    if (report->out_of_memory)
        return pfmt_fail_memory(error);
    const size_t last = report->entry_count - 1;
    *(last > 0 ? &report->entries[last - 1]->next : &report->first) = entry;
    if (report->options.on_entry)
        report->options.on_entry(report->options.user, info);
    return PFMT_OK;
}

void pfmt_entry_discard(pfmt_entry *entry)
{
    json_decref(entry->merged);
    json_decref(entry->model.description);
    free(entry->imports);
    free(entry->histograms);
    free(entry->runs);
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
