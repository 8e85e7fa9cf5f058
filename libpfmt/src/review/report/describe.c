/* An open .pdm as JSON. */
#include "review/report/report.h"

#include "core/container/seals.h"

#include <pfmt/release.h>

#include <inttypes.h>

static json_t *moment_json(uint64_t moment)
{
    return moment ? json_string(pfmt_describe_moment(moment).text) : json_null();
}

static json_t *stamp_json(const pfmt_model_info *model)
{
    json_t *labels = json_object();
    for (size_t index = 0; index < model->label_count; index++)
        pfmt_json_put(&labels, model->labels[index].key, json_string(model->labels[index].value));
    return json_pack("{s:o, s:o, s:o}", "release",
                     model->release ? json_integer((json_int_t)model->release) : json_null(),
                     "labels", labels, "expires", moment_json(model->expires));
}

static json_t *model_json(const pfmt_model_info *model)
{
    json_t *kcr = model->kcr ? json_pack("{s:b, s:b, s:I, s:I}", "probed", model->probed, "scaled",
                                         model->scaled, "weights", (json_int_t)model->weight_count,
                                         "moved", (json_int_t)model->moved_count)
                             : json_null();
    json_t *signer = json_pack("{s:s, s:I, s:b, s:s?}", "key_id", model->key_id, "key_version",
                               (json_int_t)model->key_version, "trusted",
                               model->signer_name != NULL, "name", model->signer_name);
    json_t *refusal =
        model->refusal ? json_pack("{s:s, s:o}", "class", pfmt_status_name(model->refusal->status),
                                   "message", pfmt_json_lossy_string(model->refusal->message))
                       : json_null();
    json_t *code = json_pack("{s:i, s:i}", "length", (int)model->code_length, "data_bits",
                             (int)model->code_data_count);
    json_t *origin = model->origin ? json_pack("{s:s, s:s?}", "reference", model->origin,
                                               "revision", model->origin_revision)
                                   : json_null();
    json_t *source_signer =
        model->source_signer
            ? json_pack("{s:s, s:s, s:s?}", "method", model->source_method, "identity",
                        model->source_signer, "issuer", model->source_issuer)
            : json_null();
    json_t *allowed = json_array();
    for (const char *const *rule = model->allowed; *rule; rule++)
        pfmt_json_push(&allowed, json_string(*rule));
    json_t *json = json_pack(
        "{s:s, s:s, s:s, s:i, s:o, s:s?, s:s?, s:o, s:o, s:I, s:I, s:b, s:I, s:I, s:I, s:I, s:o, "
        "s:o, s:o, s:o, s:o}",
        "name", model->name, "id", model->id, "kind",
        model->sealed     ? "sealed"
        : model->hardened ? "hardened"
                          : "packed",
        "format_version", (int)model->format_version, "signer", signer, "architecture",
        model->architecture, "deployment", model->deployment, "kcr", kcr, "code", code, "size",
        (json_int_t)model->size, "payload_size", (json_int_t)model->payload_size, "compressed",
        model->compressed, "stored_size", (json_int_t)model->stored_size, "source_size",
        (json_int_t)model->source_size, "tensor_count", (json_int_t)model->tensor_count,
        "file_count", (json_int_t)model->file_count, "calibration",
        model->calibration ? pfmt_calibration_json(model->calibration) : json_null(), "refusal",
        refusal, "origin", origin, "source_signer", source_signer, "allowed", allowed);
    return pfmt_json_join(json, stamp_json(model));
}

static json_t *damage_json(const pfmt_reader *reader)
{
    const pfmt_damage damage = pfmt_reader_damage(reader);
    json_t *tensors = json_array(), *files = json_array();
    const pfmt_tensor_info *tensor;
    const pfmt_file_info *file;
    for (size_t index = 0; (tensor = pfmt_reader_tensor(reader, index)); index++)
        if (tensor->lost)
            pfmt_json_push(&tensors, json_string(tensor->tensor.name));
    for (size_t index = 0; (file = pfmt_reader_file(reader, index)); index++)
        if (file->lost)
            pfmt_json_push(&files, json_string(file->path));
    return json_pack(
        "{s:b, s:b, s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:o, s:o}", "found", damage.found,
        "metadata", damage.metadata, "repaired_chunks", (json_int_t)damage.repaired_chunks,
        "lost_chunks", (json_int_t)damage.lost_chunks, "redundancy_chunks",
        (json_int_t)damage.redundancy_chunks, "missing_bytes", (json_int_t)damage.missing_bytes,
        "extra_bytes", (json_int_t)damage.extra_bytes, "shifts", (json_int_t)damage.shifts,
        "unreadable_bytes", (json_int_t)damage.unreadable_bytes, "lost_tensors", tensors,
        "lost_files", files);
}

static void add_fault(void *list, const char *path, const char *fault)
{
    pfmt_json_push(list,
                   json_pack("{s:o, s:s}", "path", pfmt_json_lossy_string(path), "fault", fault));
}

static json_t *faults_json(const pfmt_reader *reader)
{
    json_t *list = json_array();
    if (pfmt_seal_visit_faults(reader, add_fault, &list, NULL) != PFMT_OK)
        pfmt_json_push(&list, NULL);
    return json_pack("{s:o}", "files", list);
}

json_t *pfmt_reader_json(const pfmt_reader *reader)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    json_t *damage = damage_json(reader);
    return json_pack("{s:o, s:o}", "model", model_json(model), "damage",
                     model->sealed ? pfmt_json_join(damage, faults_json(reader)) : damage);
}

pfmt_status pfmt_describe_reader(char **out, const pfmt_reader *reader, pfmt_error *error)
{
    json_t *description = pfmt_reader_json(reader);
    *out = pfmt_json_format(description, JSON_ENSURE_ASCII);
    json_decref(description);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}

PFMT_PRINTF(2, 3) static void add_part(pfmt_phrase *list, const char *format, ...)
{
    char *end = strchr(list->text, '\0');
    if (end != list->text && end + sizeof ", " < list->text + sizeof list->text)
        end = stpcpy(end, ", ");
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(end, sizeof list->text - (size_t)(end - list->text), format, arguments);
    va_end(arguments);
}

pfmt_phrase pfmt_describe_damage(pfmt_damage damage)
{
    pfmt_phrase list = {""};
    if (damage.file_count)
        add_part(&list, "%.250s", damage.files);
    else if (damage.repaired_chunks)
        add_part(&list, "%" PRIu64 " chunk%s of the payload", damage.repaired_chunks,
                 pfmt_plural(damage.repaired_chunks));
    if (damage.redundancy_chunks)
        add_part(&list, "%" PRIu64 " chunk%s of redundancy", damage.redundancy_chunks,
                 pfmt_plural(damage.redundancy_chunks));
    if (damage.metadata)
        add_part(&list, "the metadata");
    if (damage.unreadable_bytes)
        add_part(&list, "%s that the disk cannot read",
                 pfmt_describe_size(damage.unreadable_bytes).text);
    if (damage.shifts)
        add_part(&list, "bytes inserted or removed at %" PRIu64 " place%s", damage.shifts,
                 pfmt_plural(damage.shifts));
    if (damage.missing_bytes && !damage.shifts)
        add_part(&list, "%s missing at the end", pfmt_describe_size(damage.missing_bytes).text);
    if (damage.extra_bytes && !damage.shifts)
        add_part(&list, "%s added at the end", pfmt_describe_size(damage.extra_bytes).text);
    return list;
}

pfmt_phrase pfmt_describe_size(uint64_t size)
{
    static const char *const units[] = {"KiB", "MiB", "GiB", "TiB"};
    pfmt_phrase result;
    double amount = (double)size / 1024;
    size_t unit = 0;
    for (; amount >= 1023.95 && unit + 1 < PFMT_COUNT_OF(units); unit++)
        amount /= 1024;
    if (size < 1024)
        snprintf(result.text, sizeof result.text, "%" PRIu64 " byte%s", size, pfmt_plural(size));
    else
        snprintf(result.text, sizeof result.text, "%.1f %s", amount, units[unit]);
    return result;
}
