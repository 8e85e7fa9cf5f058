#include <pfmt/pack.h>

#include "base/impostor.h"
#include "checkpoint/safetensors.h"
#include "container/writer.h"
#include "pack/tree.h"

/* Listing tensors is a convenience, so it stops well before the manifest is full. */
#define MAX_LISTED_TENSORS 200000
#define MAX_LISTED_SIZE (32 * PFMT_MIB)

typedef struct {
    pfmt_job job;
    pfmt_draft draft;
    pfmt_tree tree;
    pfmt_output output;
    size_t listed_tensors;
    uint64_t listed_size; /* of the safetensors headers */
} packing;

static bool has_model_name(const char *name)
{
    static const char *const endings[] = {".safetensors", ".bin",  ".pt",   ".pth", ".th",
                                          ".ckpt",        ".onnx", ".gguf", ".npy", ".npz"};
    const char *ending = strrchr(name, '.');
    for (size_t index = 0; ending && index < PFMT_COUNT_OF(endings); index++)
        if (strcmp(ending, endings[index]) == 0)
            return true;
    return false;
}

static pfmt_status list_tensors(packing *self, const pfmt_checkpoint *checkpoint, size_t file,
                                pfmt_error *error)
{
    self->listed_tensors += checkpoint->count;
    self->listed_size += checkpoint->count ? checkpoint->homes[0].place.offset : 0;
    if (self->listed_tensors > MAX_LISTED_TENSORS || self->listed_size > MAX_LISTED_SIZE) {
        pfmt_job_notice(&self->job, "%s: there are too many tensors to list; it is packed whole",
                        checkpoint->input.path);
        return PFMT_OK;
    }
    for (size_t index = 0; index < checkpoint->count; index++) {
        json_t *entry;
        const json_int_t offset = (json_int_t)checkpoint->homes[index].place.offset;
        PFMT_TRY(pfmt_draft_add_tensor(&self->draft, &entry, &checkpoint->tensors[index],
                                       &(pfmt_quantization){0}, error));
        PFMT_TRY(pfmt_json_set(entry, "file", json_integer((json_int_t)file), error));
        PFMT_TRY(pfmt_json_set(entry, "offset", json_integer(offset), error));
    }
    return PFMT_OK;
}

/* Any file is packed as it is. But one that only seems to be a model is worth a warning. */
static pfmt_status look_into(packing *self, pfmt_checkpoint *checkpoint, size_t file,
                             pfmt_error *error)
{
    uint8_t head[64];
    const pfmt_input *input = &checkpoint->input;
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, sizeof head}, head, error));
    pfmt_error problem;
    pfmt_status status;
    if (pfmt_is_safetensors((pfmt_bytes){head, sizeof head})) {
        status = pfmt_safetensors_read(checkpoint, &problem);
        if (status == PFMT_OK)
            return list_tensors(self, checkpoint, file, error);
    } else {
        status = pfmt_check_not_impostor(input, &problem);
    }
    /* Were it ignored, the output would depend on how much memory was free. */
    if (status == PFMT_ERR_MEMORY)
        return pfmt_fail_memory(error);
    if (status != PFMT_OK && has_model_name(input->path))
        pfmt_job_notice(&self->job, "%s is packed as it is, but %s%s%s", input->path,
                        problem.message, *problem.hint ? "; " : "", problem.hint);
    return PFMT_OK;
}

static pfmt_status describe_file(packing *self, size_t index, pfmt_error *error)
{
    const pfmt_tree_entry *file = &self->tree.files[index];
    PFMT_TRY(pfmt_output_check_apart(self->output.path, &file->state, error));
    PFMT_TRY(pfmt_draft_add_file(&self->draft, file->name, (uint64_t)file->state.st_size,
                                 file->state.st_mode & S_IXUSR, error));
    pfmt_checkpoint checkpoint = {0};
    pfmt_status status = pfmt_input_open(&checkpoint.input, file->path, error);
    if (status == PFMT_OK)
        status = look_into(self, &checkpoint, index, error);
    pfmt_checkpoint_close(&checkpoint);
    return status;
}

/* A folder can hold more files than a process may keep open. */
static pfmt_status read_part(void *context, const pfmt_item *item, pfmt_extent part, uint8_t *bytes,
                             pfmt_error *error)
{
    const pfmt_tree_entry *file = &((const pfmt_tree *)context)->files[item->index];
    pfmt_input input;
    PFMT_TRY(pfmt_input_open(&input, file->path, error));
    pfmt_status status = pfmt_input_read(&input, part, bytes, error);
    if (status == PFMT_OK)
        status = pfmt_input_check_unchanged(&input, &file->state, error);
    pfmt_input_close(&input);
    return status;
}

static pfmt_status pack(packing *self, const char *source, const char *destination,
                        const pfmt_key *key, pfmt_error *error)
{
    const pfmt_tree *tree = &self->tree;
    PFMT_TRY(pfmt_tree_read(&self->tree, source, &self->job, error));
    PFMT_TRY(pfmt_output_create(&self->output, destination, PFMT_MODE_FILE, error));
    for (size_t index = 0; index < tree->file_count; index++)
        PFMT_TRY(describe_file(self, index, error));
    for (size_t index = 0; index < tree->empty_folder_count; index++)
        PFMT_TRY(pfmt_draft_append(&self->draft, "folders",
                                   json_string(tree->empty_folders[index].name), error));
    if (tree->file_count == 0)
        pfmt_job_notice(&self->job, "%s holds no files", source);
    PFMT_TRY(pfmt_container_write(&self->output, &self->draft, key, read_part, &self->tree,
                                  &self->job, error));
    return pfmt_output_commit(&self->output, PFMT_REPLACE, error);
}

pfmt_status pfmt_pack(const char *source, const char *destination, const pfmt_key *key,
                      const pfmt_write_options *options, const pfmt_runtime *runtime,
                      pfmt_error *error)
{
    packing self = {0};
    PFMT_TRY(pfmt_job_init(&self.job, runtime, error));
    pfmt_status status = pfmt_draft_start(&self.draft, source, options, error);
    if (status == PFMT_OK)
        status = pfmt_error_locate(error, pack(&self, source, destination, key, error), source);
    pfmt_output_close(&self.output);
    pfmt_tree_release(&self.tree);
    pfmt_draft_release(&self.draft);
    return status;
}
