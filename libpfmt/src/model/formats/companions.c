#include "model/formats/companions.h"

#include "core/base/path.h"
#include "model/formats/file_names.h"
#include "model/formats/onnx_walk.h"
#include "model/formats/table.h"
#include "model/source/config.h"

/* GGUF counts its splits in 16 bits. */
#define MAX_SPLITS UINT16_MAX

typedef struct {
    pfmt_name_set *names;
    const char *name;
    pfmt_name_map seen;
    pfmt_error outside; /* about the first path that leads out of the folder */
} lister;

static pfmt_status add(lister *self, const char *relative, pfmt_error *error)
{
    char resolved[PFMT_MAX_PATH_SIZE + 1];
    if (pfmt_path_resolve(resolved, self->name, relative,
                          self->outside.status ? NULL : &self->outside) != PFMT_OK ||
        pfmt_name_map_has(&self->seen, resolved) || strcmp(resolved, self->name) == 0)
        return PFMT_OK;
    PFMT_TRY(pfmt_name_map_add(&self->seen, resolved, error));
    return pfmt_name_set_add(self->names, resolved, error);
}

static pfmt_status add_shards(lister *self, const pfmt_input *input, pfmt_error *error)
{
    json_t *index, *shard;
    const char *tensor;
    pfmt_status status = pfmt_config_parse(&index, input, error);
    json_object_foreach (json_object_get(index, "weight_map"), tensor, shard)
        if (status == PFMT_OK && json_is_string(shard))
            status = add(self, json_string_value(shard), error);
    json_decref(index);
    return status;
}

static pfmt_status add_data_file(void *context, const pfmt_onnx_tensor *tensor, pfmt_error *error)
{
    const char *location = pfmt_onnx_location(tensor->proto);
    return location ? add(context, location, error) : PFMT_OK;
}

/* llama.cpp finds the splits by their names, as this does. */
static pfmt_status add_splits(const lister *self, pfmt_error *error)
{
    const pfmt_shard_name split = pfmt_shard_name_parse(self->name);
    pfmt_status status = PFMT_OK;
    if (split.number != 1 || split.count > MAX_SPLITS)
        return PFMT_OK;
    for (unsigned long number = 2; status == PFMT_OK && number <= split.count; number++) {
        char *sibling = pfmt_shard_name_sibling(self->name, number);
        status = sibling ? pfmt_name_set_add(self->names, sibling, error) : pfmt_fail_memory(error);
        free(sibling);
    }
    return status;
}

pfmt_status pfmt_companions_list(pfmt_name_set *names, const pfmt_input *input, const char *name,
                                 pfmt_error *error)
{
    lister self = {names, name};
    pfmt_format format;
    PFMT_TRY(pfmt_format_by_signature(&format, input, error));
    pfmt_status status = PFMT_OK;
    if (format == PFMT_FORMAT_ONNX)
        status = pfmt_onnx_walk(input, add_data_file, &self, error);
    else if (format == PFMT_FORMAT_GGUF)
        status = add_splits(&self, error);
    else if (format == PFMT_FORMAT_OTHER && pfmt_is_index_name(name))
        status = add_shards(&self, input, error);
    pfmt_name_map_release(&self.seen);
    if (status == PFMT_OK && self.outside.status != PFMT_OK && error)
        *error = self.outside;
    return status == PFMT_OK ? self.outside.status : status;
}
