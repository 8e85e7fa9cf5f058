#include "describe.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

static json_t *calibration_json(const pfmt_calibration *calibration)
{
    if (!calibration)
        return json_null();
    return json_pack("{s:f, s:I, s:I, s:f, s:f, s:I, s:f, s:f}", "sigma", calibration->sigma,
                     "passes", (json_int_t)calibration->passes, "votes",
                     (json_int_t)calibration->votes, "tau", calibration->tau, "gap",
                     calibration->gap, "samples", (json_int_t)calibration->samples,
                     "escalation_rate", calibration->escalation_rate, "screened_escalation_rate",
                     calibration->screened_escalation_rate);
}

json_t *describe_model(const pfmt_model_info *model)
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
                                   "message", text_json(model->refusal->message))
                       : json_null();
    json_t *code = json_pack("{s:i, s:i}", "length", (int)model->code_length, "data_bits",
                             (int)model->code_data_count);
    return json_pack(
        "{s:s, s:s, s:s, s:i, s:o, s:s?, s:s?, s:o, s:o, s:I, s:I, s:I, s:I, s:o, s:o}", "name",
        model->name, "id", model->id, "kind", model->hardened ? "hardened" : "packed",
        "format_version", (int)model->format_version, "signer", signer, "architecture",
        model->architecture, "deployment", model->deployment, "kcr", kcr, "code", code, "size",
        (json_int_t)model->size, "payload_size", (json_int_t)model->payload_size, "tensor_count",
        (json_int_t)model->tensor_count, "file_count", (json_int_t)model->file_count, "calibration",
        calibration_json(model->calibration), "refusal", refusal);
}

json_t *describe_damage(session *run, const pfmt_reader *reader)
{
    const pfmt_damage *damage = pfmt_reader_damage(reader);
    json_t *tensors = json_array(), *files = json_array();
    const pfmt_tensor_info *tensor;
    const pfmt_file_info *file;
    for (size_t index = 0; (tensor = pfmt_reader_tensor(reader, index)); index++)
        if (tensor->lost)
            session_append(run, tensors, json_string(tensor->tensor.name));
    for (size_t index = 0; (file = pfmt_reader_file(reader, index)); index++)
        if (file->lost)
            session_append(run, files, json_string(file->path));
    return json_pack(
        "{s:b, s:b, s:I, s:I, s:I, s:I, s:I, s:o, s:o}", "found", damage->found, "metadata",
        damage->metadata, "repaired_chunks", (json_int_t)damage->repaired_chunks, "lost_chunks",
        (json_int_t)damage->lost_chunks, "redundancy_chunks", (json_int_t)damage->redundancy_chunks,
        "missing_bytes", (json_int_t)damage->missing_bytes, "extra_bytes",
        (json_int_t)damage->extra_bytes, "lost_tensors", tensors, "lost_files", files);
}

static json_t *run_json(uint64_t offset, uint64_t end, const char *part, pfmt_chunk_state state)
{
    static const char *const states[] = {"fine", "damaged", "lost"};
    return json_pack("{s:I, s:I, s:s, s:s}", "offset", (json_int_t)offset, "size",
                     (json_int_t)(end - offset), "part", part, "state", states[state]);
}

/* Damage to the metadata is known of its two copies together, and so is shown at both ends. */
json_t *describe_damage_map(session *run, const pfmt_reader *reader)
{
    static const char *const parts[] = {"payload", "parity", "checks"};
    const pfmt_chunk_state ends =
        pfmt_reader_damage(reader)->metadata ? PFMT_CHUNK_DAMAGED : PFMT_CHUNK_FINE;
    json_t *runs = json_array();
    pfmt_chunk first, next;
    uint64_t end = 0;
    for (size_t index = 0; pfmt_reader_chunk(&first, reader, index);) {
        if (index == 0)
            session_append(run, runs, run_json(0, first.offset, "metadata", ends));
        for (; pfmt_reader_chunk(&next, reader, index) && next.part == first.part &&
               next.state == first.state;
             index++)
            end = next.offset + next.size;
        session_append(run, runs, run_json(first.offset, end, parts[first.part], first.state));
    }
    session_append(run, runs, run_json(end, pfmt_reader_model(reader)->size, "metadata", ends));
    return runs;
}

PRINTF_LIKE(2) static void add_part(phrase *list, const char *format, ...)
{
    char *end = strchr(list->text, '\0');
    if (end != list->text)
        end = stpcpy(end, ", ");
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(end, sizeof list->text - (size_t)(end - list->text), format, arguments);
    va_end(arguments);
}

phrase describe_damage_briefly(const pfmt_damage *damage)
{
    phrase list = {""};
    if (damage->repaired_chunks)
        add_part(&list, "%" PRIu64 " chunk%s of the payload", damage->repaired_chunks,
                 text_plural(damage->repaired_chunks));
    if (damage->redundancy_chunks)
        add_part(&list, "%" PRIu64 " chunk%s of redundancy", damage->redundancy_chunks,
                 text_plural(damage->redundancy_chunks));
    if (damage->metadata)
        add_part(&list, "the metadata");
    if (damage->missing_bytes)
        add_part(&list, "%s missing at the end", text_size(damage->missing_bytes).text);
    if (damage->extra_bytes)
        add_part(&list, "%s added at the end", text_size(damage->extra_bytes).text);
    return list;
}

phrase describe_shape(const pfmt_tensor *tensor)
{
    phrase lengths = {""}, shape;
    for (unsigned axis = 0; axis < tensor->rank; axis++)
        add_part(&lengths, "%" PRIu64, tensor->shape[axis]);
    snprintf(shape.text, sizeof shape.text, "[%.390s]", lengths.text);
    return shape;
}

short_text describe_storage(const pfmt_tensor_info *info)
{
    short_text storage;
    if (info->bits)
        snprintf(storage.text, sizeof storage.text, "%u-bit", info->bits);
    else
        snprintf(storage.text, sizeof storage.text, "%s",
                 info->encoding ? info->encoding : "exact");
    return storage;
}

phrase describe_digest(const uint8_t *digest, size_t size)
{
    phrase digits = {""};
    for (size_t at = 0; at < size; at++)
        snprintf(digits.text + 2 * at, 3, "%02x", digest[at]);
    return digits;
}

short_text describe_moved_share(uint64_t moved_count, uint64_t weight_count)
{
    short_text share;
    const double permille = 1000 * (double)moved_count / fmax(1, (double)weight_count);
    snprintf(share.text, sizeof share.text, "%.1f%%", floor(permille) / 10);
    return share;
}

static json_t *part_json(const pfmt_part_info *part)
{
    json_t *kcr = part->kcr ? json_pack("{s:I, s:I}", "weights", (json_int_t)part->weight_count,
                                        "moved", (json_int_t)part->moved_count)
                            : json_null();
    return json_pack("{s:s, s:b, s:s?, s:o}", "path", part->path, "carried", part->carried,
                     "architecture", part->architecture, "kcr", kcr);
}

json_t *describe_parts(session *run)
{
    const bool has_several = pfmt_reader_model(run->reader)->part_count > 1;
    json_t *list = json_array();
    const pfmt_part_info *part;
    if (has_several)
        session_say(run, "parts");
    for (size_t index = 0; (part = pfmt_reader_part(run->reader, index)); index++) {
        session_append(run, list, part_json(part));
        if (has_several && part->kcr)
            session_say(run, "  %s: hardened; KCR moved %s of its weights", part->path,
                        describe_moved_share(part->moved_count, part->weight_count).text);
        else if (has_several)
            session_say(run, "  %s: %s", part->path,
                        part->carried ? "carried as it is" : "hardened, without KCR");
    }
    return list;
}

void describe_warn_of_repair(session *run, const char *path)
{
    const pfmt_damage *damage = pfmt_reader_damage(run->reader);
    if (damage->found)
        session_warn(run,
                     "%s is damaged (%s) and was repaired in memory; `pfmt repair` mends the file",
                     path, describe_damage_briefly(damage).text);
}

void describe_calibration(session *run, const pfmt_calibration *calibration)
{
    session_say(run,
                "ARI           sigma %g, %zu passes, %zu votes under tau %.4f, screening gap %.4f",
                calibration->sigma, calibration->passes, calibration->votes, calibration->tau,
                calibration->gap);
    session_say(run, "escalations   %.2f%% of %zu clean inputs, or %.2f%% when screened",
                100 * calibration->escalation_rate, calibration->samples,
                100 * calibration->screened_escalation_rate);
}
