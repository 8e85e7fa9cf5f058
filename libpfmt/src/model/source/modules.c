#include "model/source/modules.h"

#include "model/formats/base/shard_name.h"
#include "model/formats/file_names.h"
#include "model/source/parts.h"
#include "model/source/source.h"
#include "model/source/weights_names.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_KEY_SIZE 320

/* A folder with more candidates than this holds data, such as an array per sample, not modules. */
#define MAX_CANDIDATES 64

typedef struct {
    pfmt_model *model;
    pfmt_job job;          /* gives no notices; the later, real read of the networks gives them */
    pfmt_name_map slots;   /* the known parts' slots; see pfmt_weights_slot */
    pfmt_name_map tensors; /* the networks' matrices, by shape alone and by name and shape */
    uint64_t size;         /* the total number of elements in the networks' matrices */
    pfmt_name_list rivals; /* other files that could as well be the network */
} finder;

/*
 * Builds a tensor's lookup key. Converters add prefixes and transpose, so the key uses only the
 * last three components of the name, and ignores the order of rows and columns.
 */
static void make_key(char key[static MAX_KEY_SIZE], const pfmt_tensor *tensor, bool has_name)
{
    const pfmt_view view = pfmt_tensor_view(tensor);
    const char *name = tensor->name + strlen(tensor->name);
    for (int dots = 0; has_name && name > tensor->name && (name[-1] != '.' || ++dots < 3);)
        name--;
    snprintf(key, MAX_KEY_SIZE, "%" PRIu64 " %" PRIu64 " %.256s", tensor->count,
             pfmt_min(view.rows, view.columns), name);
}

static bool is_matrix(const pfmt_tensor *tensor)
{
    return pfmt_tensor_view(tensor).rows > 1;
}

static pfmt_status index_network(finder *self, const char *file, pfmt_error *error)
{
    pfmt_source source;
    pfmt_status status =
        pfmt_source_open(&source, self->model, file, PFMT_TAKE_ALL_WEIGHTS, &self->job, error);
    for (size_t index = 0; status == PFMT_OK && index < 2 * source.checkpoint.count; index++) {
        const pfmt_tensor *tensor = &source.checkpoint.tensors[index / 2];
        char key[MAX_KEY_SIZE];
        if (source.checkpoint.locations[index / 2].beside)
            continue;
        make_key(key, tensor, index % 2);
        self->size += is_matrix(tensor) && index % 2 ? tensor->count : 0;
        status = is_matrix(tensor) ? pfmt_name_map_add(&self->tensors, key, error) : PFMT_OK;
    }
    pfmt_source_close(&source);
    return pfmt_is_input_error(status) ? PFMT_OK : status;
}

/*
 * A file is a copy of a network if one matrix matches by name and shape. A converted copy has other
 * names, but still has over a quarter of the networks' size, mostly in matching shapes.
 */
static bool is_copy(const finder *self, const pfmt_checkpoint *checkpoint)
{
    uint64_t size = 0, matching_size = 0;
    for (size_t index = 0; index < checkpoint->count; index++) {
        const pfmt_tensor *tensor = &checkpoint->tensors[index];
        char key[MAX_KEY_SIZE];
        if (!is_matrix(tensor))
            continue;
        make_key(key, tensor, true);
        if (pfmt_name_map_has(&self->tensors, key))
            return true;
        make_key(key, tensor, false);
        size += tensor->count;
        matching_size += pfmt_name_map_has(&self->tensors, key) ? tensor->count : 0;
    }
    return size > self->size / 4 && matching_size > size / 2;
}

static bool is_adapter(const pfmt_checkpoint *checkpoint)
{
    static const char *const markers[] = {"lora_", "lora.", ".ia3_", "hada_", "lokr_", "adapters."};
    for (size_t index = 0; index < checkpoint->count; index++)
        for (size_t marker = 0; marker < PFMT_COUNT_OF(markers); marker++)
            if (strstr(checkpoint->tensors[index].name, markers[marker]))
                return true;
    return false;
}

/*
 * If no loader's convention names the network, its file won only by its extension or its depth, as
 * "last.safetensors" does over "best.pt". OpenCLIP has two names for the same weights.
 */
static bool is_rival(const finder *self, const char *file, const pfmt_checkpoint *checkpoint)
{
    return !self->model->is_conventional && !is_adapter(checkpoint) &&
           !PFMT_NAME_IS(file, "open_clip_*") &&
           (is_copy(self, checkpoint) || pfmt_weights_rank(file, NULL) < PFMT_RANK_UNUSUAL);
}

/*
 * A module's file is stored unchanged, so a pickle qualifies only if it imports nothing beyond what
 * its tensors need.
 */
static pfmt_status add_if_module(finder *self, const char *file, pfmt_error *error)
{
    pfmt_source source;
    const pfmt_checkpoint *checkpoint = &source.checkpoint;
    pfmt_status status =
        pfmt_source_open(&source, self->model, file, PFMT_TAKE_ALL_WEIGHTS, &self->job, error);
    if (status == PFMT_OK && is_rival(self, file, checkpoint))
        pfmt_name_list_add(&self->rivals, pfmt_bytes_of(file));
    if (status == PFMT_OK && checkpoint->count > 0 && !checkpoint->has_unusual_imports &&
        checkpoint->unlisted.count == 0 && (is_adapter(checkpoint) || !is_copy(self, checkpoint)))
        status = pfmt_model_add_part(self->model,
                                     is_adapter(checkpoint) ? PFMT_ROLE_ADAPTER : PFMT_ROLE_MODULE,
                                     file, error);
    pfmt_source_close(&source);
    return pfmt_is_input_error(status) || status == PFMT_ERR_USAGE ? PFMT_OK : status;
}

/* Exports, other variants, stray shards and training checkpoints are copies, not modules. */
static pfmt_status may_be_module(bool *is_candidate, finder *self, size_t index, pfmt_error *error)
{
    const pfmt_model_file *file = &self->model->files[index];
    const char *name = self->model->tree.files[index].name;
    *is_candidate = file->kind == PFMT_FILE_OTHER_WEIGHTS && !file->is_in_module &&
                    pfmt_weights_rank(name, NULL) && !file->format->has_graph &&
                    file->format != &pfmt_format_gguf && !pfmt_shard_name_parse(name).digits &&
                    !PFMT_NAME_IS(name, "consolidated*") &&
                    !pfmt_is_in_other_checkpoint(self->model, name);
    if (!*is_candidate)
        return PFMT_OK;
    const char *slot = pfmt_weights_slot(&self->model->tree.arena, name);
    *is_candidate = !pfmt_name_map_has(&self->slots, slot);
    return slot ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status find_modules(finder *self, pfmt_error *error)
{
    pfmt_model *model = self->model;
    const size_t known_count = model->part_count;
    const char *candidates[MAX_CANDIDATES];
    size_t count = 0;
    for (size_t index = 0; index < known_count; index++) {
        const char *slot = pfmt_weights_slot(&model->tree.arena, model->parts[index].file);
        PFMT_TRY(slot ? pfmt_name_map_add(&self->slots, slot, error) : pfmt_fail_memory(error));
    }
    for (size_t index = 0; index < model->tree.file_count; index++) {
        const char *name = model->tree.files[index].name;
        bool is_candidate;
        /* SetFit stores a scikit-learn classifier under this name. */
        if (model->files[index].kind == PFMT_FILE_OTHER_WEIGHTS &&
            strcmp(name, "model_head.pkl") == 0)
            PFMT_TRY(pfmt_model_add_part(model, PFMT_ROLE_MODULE, name, error));
        PFMT_TRY(may_be_module(&is_candidate, self, index, error));
        if (is_candidate && count++ < MAX_CANDIDATES)
            candidates[count - 1] = name;
    }
    count = count <= MAX_CANDIDATES ? count : 0;
    for (size_t index = 0; count > 0 && index < known_count; index++)
        if (model->parts[index].role == PFMT_ROLE_NETWORK)
            PFMT_TRY(index_network(self, model->parts[index].file, error));
    for (size_t index = 0; index < count; index++)
        PFMT_TRY(add_if_module(self, candidates[index], error));
    for (size_t index = known_count; index < model->part_count; index++)
        model->reads_features |= model->parts[index].role == PFMT_ROLE_MODULE;
    if (self->rivals.count == 0)
        return PFMT_OK;
    return pfmt_fail_hint(
        error, PFMT_ERR_USAGE, "choose one with --weights, or protect all with `pfmt pack`",
        "any of these could be the model: %.200s, %s", model->parts->file, self->rivals.text);
}

pfmt_status pfmt_modules_find(pfmt_model *model, const pfmt_job *job, pfmt_error *error)
{
    finder self = {model};
    pfmt_runtime quiet = job->runtime;
    if (!model->is_folder || model->choice.weights)
        return PFMT_OK;
    quiet.notice = NULL;
    PFMT_TRY(pfmt_job_init(&self.job, &quiet, error));
    const pfmt_status status = find_modules(&self, error);
    pfmt_name_map_release(&self.tensors);
    pfmt_name_map_release(&self.slots);
    return status;
}
