/* A report as the JSON of docs/json.md. Each value is new, or NULL if memory is short. */
#include "review/report/forms.h"
#include "review/report/report.h"

#include <pfmt/pfmt.h>

static json_t *place_json(uint64_t place)
{
    return place == PFMT_NOWHERE ? json_null() : json_integer((json_int_t)place);
}

static json_t *finding_json(const pfmt_finding *finding, const char *commit)
{
    return json_pack("{s:s, s:s, s:s?, s:s?, s:o, s:o, s:s, s:s, s:s*}", "rule", finding->rule->id,
                     "severity", pfmt_severity_name(finding->severity), "member", finding->member,
                     "tensor", finding->tensor, "element", place_json(finding->element), "offset",
                     place_json(finding->offset), "message", finding->message, "hint",
                     finding->next_step, "commit", commit);
}

static json_t *histogram_json(const pfmt_entry_histogram *histogram)
{
    json_t *shares = json_array();
    for (size_t bar = 0; bar < PFMT_HISTOGRAM_BARS; bar++)
        pfmt_json_push(&shares, json_real(histogram->shares[bar]));
    return json_pack("{s:s?, s:s?, s:f, s:f, s:o}", "member", histogram->member, "tensor",
                     histogram->tensor, "low", histogram->low, "high", histogram->high, "shares",
                     shares);
}

static json_t *audit_json(const pfmt_entry *entry)
{
    json_t *imports = json_array(), *histograms = json_array();
    for (size_t index = 0; index < entry->import_count; index++) {
        const pfmt_import *import = &entry->imports[index];
        pfmt_json_push(&imports,
                       json_pack("{s:s?, s:s, s:s}", "member", import->member, "name", import->name,
                                 "class", pfmt_import_class_name(import->kind)));
    }
    for (size_t index = 0; index < entry->histogram_count; index++)
        pfmt_json_push(&histograms, histogram_json(&entry->histograms[index]));
    return json_pack("{s:I, s:s, s:I, s:b, s:I, s:I, s:o, s:o}", "omitted_findings",
                     (json_int_t)entry->omitted_count, "format", entry->info.format, "size",
                     (json_int_t)entry->info.size, "holds_model", entry->holds_model,
                     "tensor_count", (json_int_t)entry->tensor_count, "examined_count",
                     (json_int_t)entry->examined_count, "imports", imports, "histograms",
                     histograms);
}

static json_t *damage_map_json(const pfmt_entry *entry)
{
    json_t *runs = json_array();
    for (const pfmt_damage_run *run = entry->runs; run < entry->runs + entry->run_count; run++)
        pfmt_json_push(&runs,
                       json_pack("{s:I, s:I, s:s, s:s}", "offset", (json_int_t)run->offset, "size",
                                 (json_int_t)run->size, "part", run->part, "state", run->state));
    return json_pack("{s:o}", "damage_map", runs);
}

static json_t *error_json(const pfmt_error *error)
{
    return json_pack("{s:{s:s, s:o, s:o, s:o}}", "error", "class", pfmt_status_name(error->status),
                     "file", pfmt_json_lossy_string(error->file[0] ? error->file : NULL), "message",
                     pfmt_json_lossy_string(error->message), "hint",
                     pfmt_json_lossy_string(pfmt_error_next_step(error)));
}

static json_t *entry_json(const pfmt_entry *entry)
{
    json_t *findings = json_array();
    PFMT_EACH_FINDING (finding, entry)
        pfmt_json_push(&findings, finding_json(finding, entry->info.commit));
    json_t *file = json_pack("{s:s, s:s, s:o}", "file", entry->printed_path, "verdict",
                             entry->info.verdict_name, "findings", findings);
    if (entry->info.format)
        file = pfmt_json_join(file, audit_json(entry));
    if (entry->model.description)
        file = pfmt_json_join(pfmt_json_join(file, json_incref(entry->model.description)),
                              damage_map_json(entry));
    if (entry->info.error)
        file = pfmt_json_join(file, error_json(entry->info.error));
    return entry->line ? pfmt_json_join(file, json_pack("{s:i}", "line", entry->line)) : file;
}

static json_t *list_json(const uint64_t *numbers, size_t count)
{
    json_t *list = json_array();
    for (size_t index = 0; index < count; index++)
        pfmt_json_push(&list, json_integer((json_int_t)numbers[index]));
    return list;
}

static json_t *tensor_json(const pfmt_tensor *tensor)
{
    return tensor ? json_pack("{s:s, s:o}", "dtype", pfmt_dtype_name(tensor->dtype), "shape",
                              list_json(tensor->shape, tensor->rank))
                  : json_null();
}

static json_t *element_json(const pfmt_changed_element *element)
{
    uint64_t bits[64];
    size_t count = 0;
    for (unsigned bit = 0; bit < 64; bit++)
        if (element->flipped_bits >> bit & 1)
            bits[count++] = bit;
    return json_pack("{s:I, s:o, s:o, s:o}", "index", (json_int_t)element->index, "before",
                     pfmt_json_from_float(element->before), "after",
                     pfmt_json_from_float(element->after), "bits", list_json(bits, count));
}

static json_t *change_json(const pfmt_change *change)
{
    json_t *elements = json_array(), *channels = json_array(), *heat = json_array();
    for (size_t index = 0; index < change->element_count; index++)
        pfmt_json_push(&elements, element_json(&change->elements[index]));
    for (const pfmt_channels *some = change->channels; some < change->channels + 2; some++)
        if (some->count > 0)
            pfmt_json_push(&channels, json_pack("{s:i, s:o}", "axis", (int)some->axis, "indices",
                                                list_json(some->indices, some->count)));
    for (size_t index = 0; index < change->heat_count; index++)
        pfmt_json_push(&heat, pfmt_json_from_float(change->heat[index]));
    return json_pack(
        "{s:s?, s:s?, s:s?, s:s, s:o, s:o, s:b, s:o, s:I, s:I, s:I, s:{s:o, s:o, s:o}, s:o, s:o, "
        "s:o}",
        "name", pfmt_change_name(change), "part", change->part, "summary", change->summary, "kind",
        pfmt_change_kind_name(change->kind), "before", tensor_json(change->before), "after",
        tensor_json(change->after), "kcr_undone", change->kcr_undone, "rounded_bits",
        change->rounded_bits ? json_integer(change->rounded_bits) : json_null(), "changed",
        (json_int_t)change->changed_count, "flipped_bits", (json_int_t)change->flipped_bit_count,
        "non_finite", (json_int_t)change->non_finite_count, "norms", "l2",
        pfmt_json_from_float(change->l2), "max", pfmt_json_from_float(change->largest), "relative",
        pfmt_json_from_float(change->relative), "elements", elements, "channels", channels, "heat",
        heat);
}

static json_t *diff_json(const pfmt_report_diff *diff)
{
    json_t *tensors = json_array(), *contents = json_array(), *counts = json_object();
    for (size_t index = 0; index < diff->change_count; index++)
        pfmt_json_push(&tensors, change_json(&diff->changes[index]));
    for (size_t index = 0; index < diff->content_count; index++) {
        const pfmt_content_change *change = &diff->contents[index];
        pfmt_json_push(&contents,
                       json_pack("{s:s?, s:s?, s:s, s:s?, s:s?, s:s?}", "file", change->file, "key",
                                 change->key, "kind", pfmt_change_kind_name(change->kind), "before",
                                 change->before, "after", change->after, "message",
                                 change->message));
    }
    for (size_t kind = PFMT_COUNT_OF(diff->counts); kind-- > 0;)
        pfmt_json_put(&counts, pfmt_change_kind_name((pfmt_change_kind)kind),
                      json_integer((json_int_t)diff->counts[kind]));
    return json_pack("{s:s, s:s, s:s, s:o, s:o, s:o}", "before", diff->before, "after", diff->after,
                     "kind", pfmt_change_kind_name(diff->kind), "tensors", tensors, "content",
                     contents, "counts", counts);
}

static json_t *rule_json(const pfmt_rule *rule)
{
    return json_pack("{s:s, s:s, s:s}", "severity", pfmt_severity_name(rule->severity), "summary",
                     rule->summary, "hint", rule->next_step);
}

static json_t *report_json(const pfmt_report *report)
{
    const pfmt_report_options *options = &report->options;
    json_t *files = json_array();
    PFMT_EACH_ENTRY (entry, report)
        pfmt_json_push(&files, entry->merged ? json_incref(entry->merged) : entry_json(entry));
    json_t *document =
        json_pack("{s:s, s:s, s:o, s:o}", "command", options->command, "pfmt_version", PFMT_VERSION,
                  "files", files, "rules", pfmt_form_list_rules(report, rule_json));
    if (options->shard_count)
        document = pfmt_json_join(
            document, json_pack("{s:{s:i, s:i, s:o}}", "shard", "index", (int)options->shard_index,
                                "count", (int)options->shard_count, "paths",
                                json_sprintf("%016llx", (unsigned long long)report->paths_sum)));
    if (report->diff.before)
        document = pfmt_json_join(document, diff_json(&report->diff));
    return pfmt_json_join(document,
                          json_pack("{s:i}", "exit_code", pfmt_verdict_exit_code(report->verdict)));
}

/* In ASCII, JSON is as safe for a terminal as the text is. */
bool pfmt_form_write_json(FILE *stream, const pfmt_report *report)
{
    json_t *document = report_json(report);
    char *text = document ? pfmt_json_format(document, JSON_INDENT(2) | JSON_ENSURE_ASCII |
                                                           JSON_REAL_PRECISION(6))
                          : NULL;
    json_decref(document);
    const bool is_written = text && fprintf(stream, "%s\n", text) >= 0;
    free(text);
    return is_written;
}
