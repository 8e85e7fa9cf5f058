#include "review/audit/shards.h"

#include "model/formats/base/name_pattern.h"
#include "model/formats/base/shard_name.h"
#include "model/formats/file_names.h"
#include "model/formats/table.h"
#include "review/audit/inner_pickles.h"

/*
 * Lists a shard's tensor names. `out` is NULL if the shard cannot be read; the shard's own audit
 * reports why.
 */
static pfmt_status list_tensors(json_t **out, const pfmt_subject *subject, const pfmt_input *shard)
{
    pfmt_checkpoint checkpoint = {shard, .spill.source_size = shard->size,
                                  .take = PFMT_TAKE_EVERYTHING};
    pfmt_job *job = &subject->audit->job;
    const pfmt_format *format;
    pfmt_status status = pfmt_format_find(&format, shard, job, subject->error);
    if (status == PFMT_OK)
        status = pfmt_format_can_be_shard(format)
                     ? format->list_tensors(&checkpoint, job, subject->error)
                     : PFMT_ERR_UNKNOWN_FORMAT;
    *out = status == PFMT_OK ? json_object() : NULL;
    for (size_t index = 0; status == PFMT_OK && index < checkpoint.count; index++)
        status = pfmt_json_set(*out, checkpoint.tensors[index].name, json_true(), subject->error);
    pfmt_checkpoint_close(&checkpoint);
    return pfmt_is_fatal(status) ? status : PFMT_OK;
}

static pfmt_status read_shard(json_t **out, const pfmt_subject *subject, const char *relative)
{
    pfmt_input shard;
    *out = NULL;
    pfmt_status status = pfmt_subject_open_relative(&shard, subject, relative);
    if (status == PFMT_OK)
        status = list_tensors(out, subject, &shard);
    pfmt_input_close(&shard);
    /* A shard whose content was never fetched is not missing, and has its own finding. */
    return status == PFMT_ERR_ABSENT ? PFMT_OK : status;
}

/* `shards` caches the tensor names of each shard seen so far, or null for an unreadable shard. */
static pfmt_status check_entry(const pfmt_subject *subject, json_t *shards, const char *tensor,
                               const char *shard)
{
    json_t *names = json_object_get(shards, shard);
    if (!names) {
        const pfmt_status status =
            pfmt_subject_report_failure(subject, read_shard(&names, subject, shard));
        PFMT_TRY(pfmt_json_set(shards, shard, names ? names : json_null(), subject->error));
        PFMT_TRY(status);
    }
    if (json_is_object(names) && !json_object_get(names, tensor))
        pfmt_subject_add_finding(subject, PFMT_RULE_MISSING_SHARD,
                                 PFMT_AT_ELEMENT(tensor, PFMT_NOWHERE),
                                 "the shard \"%.200s\" lacks it", shard);
    return PFMT_OK;
}

static pfmt_status fail_map(const pfmt_subject *subject)
{
    return pfmt_fail(subject->error, PFMT_ERR_MALFORMED,
                     "its weight_map is not an object of strings");
}

/* Keras lists several shards for a layer, and transformers one for a tensor. */
static pfmt_status check_entries(const pfmt_subject *subject, json_t *shards, const char *tensor,
                                 const json_t *value)
{
    const size_t count = json_is_array(value) ? json_array_size(value) : 1;
    for (size_t index = 0; index < count; index++) {
        const char *shard =
            json_string_value(json_is_array(value) ? json_array_get(value, index) : value);
        PFMT_TRY(shard ? check_entry(subject, shards, tensor, shard) : fail_map(subject));
    }
    return PFMT_OK;
}

pfmt_status pfmt_examine_index(const pfmt_subject *subject, json_t *weight_map)
{
    const char *tensor;
    json_t *shard;
    if (!json_is_object(weight_map))
        return fail_map(subject);
    json_t *shards = json_object();
    pfmt_status status = PFMT_OK;
    json_object_foreach (weight_map, tensor, shard)
        if (status == PFMT_OK)
            status = check_entries(subject, shards, tensor, shard);
    json_decref(shards);
    return status;
}

/* Fails if the subject's sibling shard with this number is missing. */
static pfmt_status need_shard(const pfmt_subject *subject, unsigned long number)
{
    pfmt_input shard;
    char *name = pfmt_shard_name_sibling(subject->name, number);
    if (!name)
        return pfmt_fail_memory(subject->error);
    const pfmt_status status = pfmt_subject_open(&shard, subject, name);
    pfmt_input_close(&shard);
    free(name);
    return status == PFMT_ERR_MALFORMED ? status : PFMT_OK;
}

/* Each shard checks for the next, and the last for the first, so a gap is reported once. */
pfmt_status pfmt_examine_next_shard(const pfmt_subject *subject)
{
    const pfmt_shard_name shard = pfmt_shard_name_parse(subject->name);
    /* Some writers count from 0. A shard inside a compressed file has no siblings in its scope. */
    if (!shard.digits || subject->scope->is_stream ||
        (shard.number + 1 == shard.count && need_shard(subject, 0) == PFMT_OK))
        return PFMT_OK;
    return need_shard(subject, shard.number < shard.count ? shard.number + 1 : 1);
}

/* Collects the data files that the model `name` uses. The model's own audit reports its errors. */
static pfmt_status collect_data_files(const pfmt_subject *requester, const char *name)
{
    pfmt_input input;
    pfmt_subject subject = *requester;
    subject.name = name;
    subject.input = &input;
    pfmt_status status = pfmt_subject_open(&input, &subject, name);
    if (status == PFMT_OK)
        status = pfmt_subject_list_companions(
            &subject.scope->data_files[PFMT_NAME_IS(name, "*.onnx")], &subject);
    pfmt_input_close(&input);
    return pfmt_is_fatal(status) ? status : PFMT_OK;
}

pfmt_status pfmt_find_data_format(const char **format, const pfmt_subject *subject)
{
    pfmt_scope *scope = subject->scope;
    const char *name;
    if (pfmt_take_joblib_data(subject)) {
        *format = "data";
        return PFMT_OK;
    }
    if (!scope->knows_data_files) {
        for (size_t index = 0; (name = pfmt_subject_sibling(subject, index)); index++)
            if (pfmt_name_suggests_data_files(name))
                PFMT_TRY(collect_data_files(subject, name));
        pfmt_name_set_sort(&scope->data_files[false]);
        pfmt_name_set_sort(&scope->data_files[true]);
        scope->knows_data_files = true;
    }
    *format = pfmt_name_set_has(&scope->data_files[true], subject->name)    ? "onnx-data"
              : pfmt_name_set_has(&scope->data_files[false], subject->name) ? "data"
                                                                            : NULL;
    return PFMT_OK;
}
