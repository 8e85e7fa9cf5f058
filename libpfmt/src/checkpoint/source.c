#include "checkpoint/source.h"

#include "base/impostor.h"
#include "base/path.h"
#include "checkpoint/bundle.h"
#include "checkpoint/folder.h"
#include "checkpoint/format.h"
#include "checkpoint/gguf.h"
#include "checkpoint/numpy.h"
#include "checkpoint/safetensors.h"
#include "checkpoint/torch.h"

#define PACK_HINT "protect it as it is with `pfmt pack`"

static pfmt_status fail_format(const pfmt_input *input, pfmt_format format, pfmt_error *error)
{
    if (format == PFMT_FORMAT_PDM)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "`pfmt unpack` gives its checkpoint back",
                              "this is a .pdm file already");
    if (format == PFMT_FORMAT_GGUF)
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED,
                              PACK_HINT ", or harden the model that it was made from",
                              "GGUF has its own quantization, and is not hardened");
    if (format == PFMT_FORMAT_ZIP || format == PFMT_FORMAT_TAR)
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED,
                              "harden it by itself, or extract it first",
                              "this is an archive within a folder or an archive");
    PFMT_TRY(pfmt_check_not_impostor(input, error));
    return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                          "convert it to safetensors, or " PACK_HINT,
                          "this is neither safetensors, nor from torch.save, ONNX or NumPy");
}

static pfmt_status read_tensors(pfmt_source *source, pfmt_format format, pfmt_job *job,
                                pfmt_error *error)
{
    pfmt_checkpoint *checkpoint = &source->checkpoint;
    if (format == PFMT_FORMAT_GGUF && source->takes_gguf)
        return pfmt_gguf_read(checkpoint, error);
    switch (format) {
    case PFMT_FORMAT_SAFETENSORS:
        return pfmt_safetensors_read(checkpoint, error);
    case PFMT_FORMAT_TORCH_ZIP:
        return pfmt_torch_read_zip(checkpoint, job, error);
    case PFMT_FORMAT_TORCH_LEGACY:
        return pfmt_torch_read_legacy(checkpoint, job, error);
    case PFMT_FORMAT_NPY:
        return pfmt_npy_read(checkpoint, error);
    case PFMT_FORMAT_NPZ:
        return pfmt_npz_read(checkpoint, job, error);
    default:
        return fail_format(checkpoint->input, format, error);
    }
}

/* Makes a file the one that the checkpoint reads. */
static pfmt_status turn_to(pfmt_format *format, pfmt_source *source, const char *name,
                           pfmt_job *job, pfmt_error *error)
{
    pfmt_checkpoint *checkpoint = &source->checkpoint;
    PFMT_TRY(pfmt_tree_hold(&checkpoint->input, &source->tree, name, job, error));
    if (!checkpoint->input->is_window)
        checkpoint->spill.source_size += checkpoint->input->size;
    return pfmt_error_locate(error, pfmt_format_find(format, checkpoint->input, job, error),
                             checkpoint->input->path);
}

/* Takes the tensors of a shard off the index. */
static pfmt_status read_shard(pfmt_source *source, const char *shard, json_t *unseen, pfmt_job *job,
                              pfmt_error *error)
{
    pfmt_checkpoint *checkpoint = &source->checkpoint;
    char name[PFMT_MAX_PATH_SIZE + 1];
    pfmt_format format;
    PFMT_TRY(pfmt_path_resolve(name, source->weights, shard, error));
    if (pfmt_tree_find(&source->tree, name) && pfmt_tree_find(&source->tree, name)->held)
        return PFMT_OK;
    const size_t first = checkpoint->count;
    PFMT_TRY(turn_to(&format, source, name, job, error));
    PFMT_TRY(pfmt_error_locate(error, read_tensors(source, format, job, error),
                               checkpoint->input->path));
    for (size_t index = first; index < checkpoint->count; index++)
        json_object_del(unseen, checkpoint->tensors[index].name);
    return PFMT_OK;
}

static pfmt_status read_shards(pfmt_source *source, json_t *map, pfmt_job *job, pfmt_error *error)
{
    json_t *unseen = json_copy(map);
    pfmt_status status = unseen ? PFMT_OK : pfmt_fail_memory(error);
    for (void *member = json_object_iter(map); status == PFMT_OK && member;
         member = json_object_iter_next(map, member)) {
        const char *tensor = json_object_iter_key(member);
        const char *shard = json_string_value(json_object_iter_value(member));
        status = read_shard(source, shard, unseen, job, error);
        if (status == PFMT_OK && json_object_get(unseen, tensor))
            status =
                pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "download or copy the whole model again",
                               "the shard \"%.200s\" lacks the tensor \"%.200s\"", shard, tensor);
    }
    json_decref(unseen);
    return status;
}

static pfmt_status read_index(pfmt_source *source, pfmt_job *job, pfmt_error *error)
{
    json_t *index;
    PFMT_TRY(pfmt_folder_read_json(&index, &source->tree, "", source->weights, error));
    json_t *map = json_object_get(index, "weight_map");
    const pfmt_status status = pfmt_json_is_string_map(map)
                                   ? read_shards(source, map, job, error)
                                   : pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                                                    "name the model's folder, or its weights",
                                                    "this JSON is not an index of shards");
    json_decref(index);
    return status;
}

static pfmt_status check_names(const pfmt_checkpoint *checkpoint, pfmt_error *error)
{
    pfmt_lookup names = {0};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < checkpoint->count; index++) {
        const char *name = checkpoint->tensors[index].name;
        status =
            pfmt_lookup_has(&names, name)
                ? pfmt_fail(error, PFMT_ERR_MALFORMED, "two tensors have the name \"%.200s\"", name)
                : pfmt_lookup_add(&names, name, error);
    }
    pfmt_lookup_release(&names);
    return status;
}

static pfmt_status read_weights(pfmt_source *source, pfmt_job *job, pfmt_error *error)
{
    pfmt_format format;
    PFMT_TRY(turn_to(&format, source, source->weights, job, error));
    const char *path = source->checkpoint.input->path;
    pfmt_status status;
    if (format == PFMT_FORMAT_JSON)
        status = read_index(source, job, error);
    else if (format == PFMT_FORMAT_ONNX)
        status = pfmt_onnx_read(&source->onnx, &source->checkpoint, &source->tree, source->weights,
                                job, error);
    else
        status = read_tensors(source, format, job, error);
    return pfmt_error_locate(error, status ? status : check_names(&source->checkpoint, error),
                             path);
}

static pfmt_status open_archive_if_it_is_one(pfmt_source *source, const char *path, pfmt_job *job,
                                             pfmt_error *error)
{
    pfmt_format format;
    PFMT_TRY(pfmt_input_open(&source->archive, path, error));
    PFMT_TRY(pfmt_format_find(&format, &source->archive, job, error));
    if (format != PFMT_FORMAT_ZIP && format != PFMT_FORMAT_TAR) {
        pfmt_input_close(&source->archive);
        return PFMT_OK;
    }
    pfmt_tree_release(&source->tree);
    source->checkpoint.spill.source_size = source->archive.size;
    return pfmt_bundle_read(&source->tree, &source->archive, &source->checkpoint.spill, job, error);
}

/* A model's folder in Hugging Face's cache stands for the snapshot that refs/main names. */
static pfmt_status enter_snapshot_if_cached(pfmt_source *source, const char *path, pfmt_job *job,
                                            pfmt_error *error)
{
    const pfmt_tree_entry *reference = pfmt_tree_find(&source->tree, "refs/main");
    char commit[65] = "";
    if (!reference || (size_t)reference->state.st_size >= sizeof commit)
        return PFMT_OK;
    PFMT_TRY(pfmt_tree_read_part(reference, (pfmt_extent){0, (uint64_t)reference->state.st_size},
                                 commit, error));
    const int length = (int)strspn(commit, "0123456789abcdef");
    const char *snapshot =
        pfmt_arena_format(&source->checkpoint.names, "%s/snapshots/%.*s", path, length, commit);
    if (!snapshot)
        return pfmt_fail_memory(error);
    pfmt_tree_release(&source->tree);
    return pfmt_tree_read(&source->tree, snapshot, PFMT_TREE_VISIBLE, job, error);
}

static pfmt_status open_source(pfmt_source *source, const char *path, const char *weights,
                               pfmt_job *job, pfmt_error *error)
{
    pfmt_tree *tree = &source->tree;
    if (tree->file_count == 0) {
        PFMT_TRY(pfmt_tree_read(tree, path, PFMT_TREE_VISIBLE, job, error));
        PFMT_TRY(tree->lone_folder ? open_archive_if_it_is_one(source, path, job, error)
                                   : enter_snapshot_if_cached(source, path, job, error));
    }
    source->is_folder = !tree->lone_folder;
    if (weights && (!source->is_folder || !pfmt_tree_find(tree, weights)))
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "this is no folder or archive with a file \"%.200s\"", weights);
    if (weights)
        source->weights = pfmt_tree_find(tree, weights)->name;
    else if (source->is_folder)
        PFMT_TRY(pfmt_folder_choose_weights(&source->weights, tree, error));
    else
        source->weights = tree->files[0].name;
    return read_weights(source, job, error);
}

pfmt_status pfmt_source_open(pfmt_source *source, const char *path, const char *weights,
                             pfmt_job *job, pfmt_error *error)
{
    *source = (pfmt_source){0};
    return pfmt_source_fill(source, path, weights, job, error);
}

pfmt_status pfmt_source_fill(pfmt_source *source, const char *path, const char *weights,
                             pfmt_job *job, pfmt_error *error)
{
    return pfmt_error_locate(error, open_source(source, path, weights, job, error), path);
}

void pfmt_source_close(pfmt_source *source)
{
    pfmt_onnx_release(&source->onnx);
    pfmt_tree_release(&source->tree);
    pfmt_input_close(&source->archive);
    pfmt_checkpoint_close(&source->checkpoint);
    *source = (pfmt_source){0};
}

pfmt_status pfmt_source_check_apart(const pfmt_source *source, const char *path, pfmt_error *error)
{
    if (source->archive.path)
        return pfmt_output_check_apart(path, &source->archive.opened, error);
    /* An earlier output may lie in the folder. It is no input, because it is never carried. */
    for (size_t index = 0; index < source->tree.file_count; index++) {
        const pfmt_tree_entry *file = &source->tree.files[index];
        if (file->held || !pfmt_ends_with(file->name, ".pdm"))
            PFMT_TRY(pfmt_output_check_apart(path, &file->state, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_source_check_unchanged(const pfmt_source *source, pfmt_error *error)
{
    if (source->archive.path)
        return pfmt_input_check_unchanged(&source->archive, &source->archive.opened, error);
    for (size_t index = 0; index < source->tree.file_count; index++) {
        const pfmt_input *held = source->tree.files[index].held;
        if (held)
            PFMT_TRY(pfmt_input_check_unchanged(held, &held->opened, error));
    }
    return PFMT_OK;
}
