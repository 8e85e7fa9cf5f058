/*
 * First the file is judged. Most formats hold only models. NumPy's, HDF5, pickles, PyTorch's and
 * safetensors hold any arrays, so the first of these that applies decides:
 *
 *   1. a tensor is named like weights, such as "fc.weight" or "dense/kernel:0": a model;
 *   2. the file is named like a model or like data, such as "model.npz" or "features.pt";
 *   3. a tensor is named like data, such as "labels": data;
 *   4. a tensor may be weights, such as "W1", or the pickle makes modules or parameters: a model;
 *   5. safetensors, and PyTorch's files other than ".pt", are a model unless they hold float64.
 *
 * In a model, a tensor is weights unless its name or its neighbours show otherwise.
 */
#include "review/audit/tensor_kinds.h"

#include "model/formats/base/name_pattern.h"
#include "model/formats/base/packed_tensors.h"
#include "model/formats/base/shard_name.h"
#include "model/formats/base/word_list.h"
#include "model/formats/table.h"
#include "review/audit/tensor_names.h"

/* A graph keeps its scalars, bounds and fill values in tensors of up to this many elements. */
#define MAX_SETTING_COUNT 8

/* Every array of a .npz asks about its neighbours, and every shard may, so the work is bounded. */
#define MAX_NEIGHBOURS 32

#define NPY ".npy"

static pfmt_name_reading read_name(const pfmt_tensor *tensor)
{
    return pfmt_read_tensor_name(pfmt_bytes_of(tensor->name), tensor->rank >= 2);
}

static pfmt_name_clue stronger(pfmt_name_clue first, pfmt_name_clue second)
{
    return first > second ? first : second;
}

static bool is_parameter(pfmt_name_clue clue)
{
    return clue == PFMT_SAYS_WEIGHTS || clue == PFMT_SAYS_MAYBE_WEIGHTS;
}

static bool has_format(const pfmt_value_list *list, const char *formats)
{
    return list->format && pfmt_word_list_has(formats, list->format);
}

static pfmt_bytes without_suffix(pfmt_bytes name)
{
    const bool has_suffix = pfmt_ends_with((const char *)name.data, NPY);
    return (pfmt_bytes){name.data, name.size - (has_suffix ? strlen(NPY) : 0)};
}

/* What the arrays of the .npz around the subject say. Returns false if there is no such file. */
static bool read_npz(pfmt_name_clue *clue, const pfmt_subject *subject)
{
    const char *name;
    pfmt_name_clue found = PFMT_SAYS_NOTHING;
    if (!subject->scope->tree || subject->scope->is_stream ||
        (subject->depth == 1 && strcmp(subject->audit->report.file.format, "pdm") == 0))
        return false;
    for (size_t index = 0; index < MAX_NEIGHBOURS && (name = pfmt_subject_sibling(subject, index));
         index++) {
        if (!pfmt_ends_with(name, NPY))
            return false;
        const pfmt_bytes stem = without_suffix(pfmt_bytes_of(name));
        const bool has_path = strcspn(name, "./") < stem.size;
        found = stronger(found, pfmt_read_tensor_name(stem, has_path).clue);
    }
    *clue = stronger(*clue, found);
    return true;
}

static pfmt_name_clue read_name_of_archive(const pfmt_subject *subject)
{
    char name[PFMT_MAX_PATH_SIZE + 1];
    if (subject->depth == 1)
        return pfmt_read_file_name(subject->listed);
    const size_t length = strlen(subject->member) - strlen(subject->name) - 1;
    const size_t kept = pfmt_min(length, PFMT_MAX_PATH_SIZE);
    *(char *)mempcpy(name, subject->member + length - kept, kept) = '\0';
    return pfmt_read_file_name(name);
}

static bool makes_parameters(const pfmt_subject *subject)
{
    const pfmt_file_audit *report = &subject->audit->report;
    const pfmt_bytes own = pfmt_bytes_of(subject->member ? subject->member : "");
    for (size_t index = 0; index < report->import_count; index++) {
        const pfmt_import *import = &report->imports[index];
        if (strncmp(import->member ? import->member : "", (const char *)own.data, own.size) == 0 &&
            pfmt_word_list_has("__torch__.* torch.nn.* torch._utils._rebuild_parameter* ",
                               import->name))
            return true;
    }
    return false;
}

static bool is_model(const pfmt_value_list *list, const pfmt_subject *subject)
{
    pfmt_name_clue inside = PFMT_SAYS_NOTHING, outside = pfmt_read_file_name(subject->name);
    bool has_doubles = false;
    if (!has_format(list, "numpy hdf5 pickle pytorch safetensors "))
        return true;
    for (size_t index = 0; index < list->count && inside != PFMT_SAYS_WEIGHTS; index++) {
        inside = stronger(inside, read_name(&list->items[index].tensor).clue);
        has_doubles |= list->items[index].tensor.dtype == PFMT_F64;
    }
    if (has_format(list, "numpy ") && read_npz(&inside, subject)) {
        outside = read_name_of_archive(subject);
    } else if (has_format(list, "numpy ")) {
        /* The array of a .npy has the name of its file, wherever that lies. */
        const pfmt_bytes stem = without_suffix(pfmt_path_name(subject->name));
        inside = pfmt_read_tensor_name(stem, list->items->tensor.rank >= 2).clue;
    }
    if (inside == PFMT_SAYS_WEIGHTS || outside != PFMT_SAYS_NOTHING)
        return stronger(inside, outside) == PFMT_SAYS_WEIGHTS;
    if (inside != PFMT_SAYS_NOTHING)
        return is_parameter(inside);
    if (has_format(list, "pytorch ") && makes_parameters(subject))
        return true;
    return has_format(list, "pytorch safetensors ") && !has_doubles &&
           !PFMT_NAME_IS(subject->name, "*.pt");
}

static bool is_in_graph(const pfmt_value_list *list, const pfmt_values *values,
                        const pfmt_subject *subject)
{
    if (values->part)
        return PFMT_NAME_IS(values->part->path, "*.onnx");
    return has_format(list, "coreml executorch onnx openvino ort pt2 tflite ") ||
           (has_format(list, "tensorflow ") && !PFMT_NAME_IS(subject->name, "*.index"));
}

/* Exporters number most of a graph's tensors, weights and constants alike. */
static pfmt_tensor_kind kind_in_graph(const pfmt_tensor *tensor, pfmt_name_reading name)
{
    if (name.is_bound)
        return PFMT_TENSOR_BOUNDS;
    if (is_parameter(name.clue))
        return PFMT_TENSOR_WEIGHTS;
    /* ONNX's tree ensembles separate their sets of values with NaN. */
    return (tensor->count <= MAX_SETTING_COUNT && tensor->rank <= 1) || tensor->count == 1 ||
                   strcmp(tensor->name, "membership_values") == 0
               ? PFMT_TENSOR_DATA
               : PFMT_TENSOR_UNNAMED;
}

static pfmt_tensor_kind kind_in_model(pfmt_name_reading name)
{
    return name.is_optimizer_state ? PFMT_TENSOR_OPTIMIZER
           : name.is_record        ? PFMT_TENSOR_DATA
           : name.is_bound         ? PFMT_TENSOR_BOUNDS
                                   : PFMT_TENSOR_WEIGHTS;
}

/* What a training checkpoint keeps beside its state dict is weights only if it is named so. */
static void find_data_beside(pfmt_value_list *list)
{
    for (size_t first = 0, end; first < list->count; first = end) {
        const char *key = list->items[first].beside;
        bool has_weights = !key || pfmt_read_file_name(key) == PFMT_SAYS_WEIGHTS;
        for (end = first; end < list->count && list->items[end].beside == key; end++)
            has_weights = has_weights || is_parameter(read_name(&list->items[end].tensor).clue);
        for (size_t index = first; !has_weights && index < end; index++)
            if (list->items[index].kind != PFMT_TENSOR_OPTIMIZER)
                list->items[index].kind = PFMT_TENSOR_DATA;
    }
}

/* Returns only fatal failures. The shard's own audit reports the others. */
static pfmt_status add_states_of_shard(pfmt_name_map *states, const pfmt_subject *subject,
                                       unsigned long number)
{
    pfmt_job *job = &subject->audit->job;
    pfmt_input shard;
    const pfmt_format *format;
    char *name = pfmt_shard_name_sibling(subject->name, number);
    if (!name)
        return pfmt_fail_memory(subject->error);
    pfmt_status status = pfmt_subject_open(&shard, subject, name);
    pfmt_checkpoint checkpoint = {&shard, .spill.source_size = shard.size,
                                  .take = PFMT_TAKE_EVERYTHING};
    if (status == PFMT_OK)
        status = pfmt_format_find(&format, &shard, job, subject->error);
    if (status == PFMT_OK && pfmt_format_can_be_shard(format))
        status = format->list_tensors(&checkpoint, job, subject->error);
    for (size_t index = 0; status == PFMT_OK && index < checkpoint.count; index++)
        status = pfmt_packed_note(states, checkpoint.tensors[index].name, subject->error);
    pfmt_checkpoint_close(&checkpoint);
    pfmt_input_close(&shard);
    free(name);
    return pfmt_is_fatal(status) ? status : PFMT_OK;
}

/* bitsandbytes packs a weight into one column. The state follows it, maybe in another shard. */
static bool may_have_state_elsewhere(const pfmt_tensor *tensor)
{
    return pfmt_dtype_is_float(tensor->dtype) && tensor->rank == 2 && tensor->count > 1 &&
           (tensor->shape[1] == 1 || pfmt_ends_with(tensor->name, ".W_q"));
}

static pfmt_status mark_packed(pfmt_value_list *list, pfmt_name_map *packed,
                               const pfmt_subject *subject)
{
    const pfmt_shard_name shard = has_format(list, "pytorch safetensors ")
                                      ? pfmt_shard_name_parse(subject->name)
                                      : (pfmt_shard_name){0};
    unsigned long step = 1;
    for (size_t index = 0; index < list->count; index++)
        PFMT_TRY(pfmt_packed_note(packed, list->items[index].tensor.name, subject->error));
    for (size_t index = 0; index < list->count; index++) {
        const pfmt_tensor *tensor = &list->items[index].tensor;
        for (; step < pfmt_min(shard.count, MAX_NEIGHBOURS) && may_have_state_elsewhere(tensor) &&
               !pfmt_name_map_has(packed, tensor->name);
             step++)
            PFMT_TRY(
                add_states_of_shard(packed, subject, (shard.number - 1 + step) % shard.count + 1));
        if (pfmt_dtype_is_float(tensor->dtype) && pfmt_name_map_has(packed, tensor->name))
            list->items[index].kind = PFMT_TENSOR_PACKED;
    }
    return PFMT_OK;
}

pfmt_status pfmt_classify_tensors(pfmt_value_list *list, const pfmt_subject *subject)
{
    const bool holds_model = list->count > 0 && is_model(list, subject);
    for (size_t index = 0; index < list->count; index++) {
        pfmt_values *values = &list->items[index];
        if (!pfmt_dtype_is_float(values->tensor.dtype))
            continue;
        const pfmt_name_reading name = read_name(&values->tensor);
        if (is_in_graph(list, values, subject))
            values->kind = kind_in_graph(&values->tensor, name);
        else if (holds_model || (is_parameter(name.clue) && values->tensor.rank == 2))
            values->kind = kind_in_model(name);
        else
            values->kind = name.is_optimizer_state ? PFMT_TENSOR_OPTIMIZER : PFMT_TENSOR_DATA;
    }
    find_data_beside(list);
    pfmt_name_map packed = {0};
    const pfmt_status status = mark_packed(list, &packed, subject);
    pfmt_name_map_release(&packed);
    return status;
}
