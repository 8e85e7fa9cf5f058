#include "model/formats/companions.h"

#include "model/formats/file_names.h"
#include "model/formats/syntax/config.h"
#include "model/formats/table.h"

static pfmt_status list_shards(pfmt_companion_list *list, const pfmt_input *input,
                               pfmt_error *error)
{
    json_t *index, *shard;
    const char *tensor;
    pfmt_status status = pfmt_config_parse(&index, input, error);
    json_object_foreach (json_object_get(index, "weight_map"), tensor, shard)
        if (status == PFMT_OK && json_is_string(shard))
            status = pfmt_companion_list_add(list, json_string_value(shard), error);
    json_decref(index);
    return status;
}

pfmt_status pfmt_companions_list(pfmt_name_set *names, const pfmt_input *input, const char *name,
                                 pfmt_error *error)
{
    pfmt_companion_list list = {names, name};
    const pfmt_format *format;
    pfmt_job job;
    PFMT_TRY(pfmt_job_init(&job, NULL, error));
    /* Recognising a format that has no signature can mean reading the whole file. */
    PFMT_TRY(pfmt_name_suggests_data_files(name) ? pfmt_format_sniff(&format, input, &job, error)
                                                 : pfmt_format_by_signature(&format, input, error));
    pfmt_status status = PFMT_OK;
    if (format->list_companions)
        status = format->list_companions(&list, input, error);
    else if (format == &pfmt_format_unknown && pfmt_is_index_name(name))
        status = list_shards(&list, input, error); /* loaders know an index only by its name */
    pfmt_name_map_release(&list.seen);
    if (status == PFMT_OK && list.outside.status != PFMT_OK && error)
        *error = list.outside;
    return status == PFMT_OK ? list.outside.status : status;
}
