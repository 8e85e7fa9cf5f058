#include <pfmt/pack.h>

#include "core/base/placeholder.h"
#include "model/formats/companions.h"
#include "model/formats/file_names.h"
#include "model/formats/table.h"
#include "model/source/hub_cache.h"
#include "publish/writer/source_signer.h"
#include "publish/writer/writer.h"

/* Listing tensors is optional, so these limits are well below the manifest's limits. */
#define MAX_LISTED_TENSORS 200000
#define MAX_LISTED_SIZE (16 * PFMT_MIB)

typedef struct {
    pfmt_job job;
    pfmt_manifest_builder builder;
    pfmt_tree tree;
    pfmt_output output;
    size_t listed_tensors;
    uint64_t listed_size; /* the total length of the tensors' names */
} packer;

static pfmt_status list_tensors(packer *self, const pfmt_checkpoint *checkpoint, size_t file,
                                pfmt_error *error)
{
    self->listed_tensors += checkpoint->count;
    for (size_t index = 0; index < checkpoint->count; index++)
        self->listed_size += strlen(checkpoint->tensors[index].name);
    if (self->listed_tensors > MAX_LISTED_TENSORS || self->listed_size > MAX_LISTED_SIZE) {
        pfmt_job_notice(&self->job, "%s: there are too many tensors to list; it is packed whole",
                        checkpoint->input->path);
        return PFMT_OK;
    }
    for (size_t index = 0; index < checkpoint->count; index++) {
        json_t *entry;
        const json_int_t offset = (json_int_t)checkpoint->locations[index].place.offset;
        PFMT_TRY(pfmt_manifest_builder_add_tensor(
            &self->builder, &entry, &checkpoint->tensors[index], &(pfmt_quantization){0}, error));
        PFMT_TRY(pfmt_json_set(entry, "file", json_integer((json_int_t)file), error));
        PFMT_TRY(pfmt_json_set(entry, "offset", json_integer(offset), error));
        if (checkpoint->locations[index].encoding)
            PFMT_TRY(pfmt_json_set(entry, "encoding",
                                   json_string(checkpoint->locations[index].encoding), error));
    }
    return PFMT_OK;
}

/* A file that cannot be parsed is packed all the same, with the arrays that were found before. */
static pfmt_status locate_arrays(packer *self, const pfmt_format *format,
                                 const pfmt_checkpoint *checkpoint, size_t file, pfmt_error *error)
{
    pfmt_array_list *arrays = &self->builder.arrays;
    arrays->file = file;
    for (size_t index = 0; index < checkpoint->count; index++) {
        const pfmt_tensor *tensor = &checkpoint->tensors[index];
        PFMT_TRY(pfmt_array_list_add(
            arrays, (pfmt_extent){checkpoint->locations[index].place.offset, tensor->size},
            pfmt_dtype_bits(tensor->dtype) / 8, error));
    }
    const pfmt_status status =
        format->locate_arrays ? format->locate_arrays(arrays, checkpoint->input, error) : PFMT_OK;
    return pfmt_is_input_error(status) ? PFMT_OK : status;
}

/* When a single file is packed, also adds the files that it needs, such as shards. */
static pfmt_status require_references(packer *self, const pfmt_input *input, const char *name,
                                      pfmt_error *error)
{
    pfmt_name_set names = {0};
    const size_t count_before = self->tree.file_count;
    pfmt_status status = pfmt_companions_list(&names, input, name, error);
    for (size_t index = 0; (!status || pfmt_is_input_error(status)) && index < names.count;
         index++) {
        pfmt_tree_entry *file;
        const pfmt_status found =
            pfmt_is_text(pfmt_bytes_of(names.names[index]))
                ? pfmt_tree_require(&file, &self->tree, names.names[index], &self->job, error)
                : pfmt_fail(error, PFMT_ERR_MALFORMED, "it needs a file whose name is not UTF-8");
        status = found != PFMT_OK ? found : status;
    }
    pfmt_name_list added = {0};
    for (size_t index = count_before; index < self->tree.file_count; index++)
        pfmt_name_list_add(&added, pfmt_bytes_of(self->tree.files[index].name));
    pfmt_name_list_report(&self->job, "packed too, because the model needs it", &added);
    pfmt_name_set_release(&names);
    return status;
}

/*
 * Lists a file's tensors and adds the files that it needs. Every file is packed unchanged, but an
 * invalid file with a model's name gets a warning.
 */
static pfmt_status inspect_file(packer *self, pfmt_checkpoint *checkpoint, size_t file,
                                pfmt_error *error)
{
    const pfmt_input *input = checkpoint->input;
    const char *name = self->tree.files[file].name;
    const pfmt_format *format;
    PFMT_TRY(pfmt_format_by_signature(&format, input, error));
    pfmt_error problem;
    pfmt_status status = format->has_raw_tensors
                             ? format->list_tensors(checkpoint, &self->job, &problem)
                             : pfmt_refuse_placeholder(input, &problem);
    if (status == PFMT_OK && checkpoint->count > 0)
        PFMT_TRY(list_tensors(self, checkpoint, file, error));
    if (status == PFMT_OK && self->builder.compresses)
        PFMT_TRY(locate_arrays(self, format, checkpoint, file, error));
    if (status == PFMT_OK)
        status = require_references(self, input, name, &problem);
    /* Memory and I/O errors must fail, or the output would depend on the state of the machine. */
    if (status != PFMT_OK && !pfmt_is_input_error(status)) {
        if (error)
            *error = problem;
        return status;
    }
    if (status != PFMT_OK && (pfmt_name_weights_rank(name) || pfmt_is_index_name(name)))
        pfmt_job_notice(&self->job, "%s is packed as it is, but %s%s%s", input->path,
                        problem.message, *problem.hint ? "; " : "", problem.hint);
    return PFMT_OK;
}

static pfmt_status describe_file(packer *self, size_t index, pfmt_error *error)
{
    const pfmt_tree_entry *file = &self->tree.files[index];
    PFMT_TRY(pfmt_output_check_not_input(self->output.path, &file->state, error));
    PFMT_TRY(pfmt_manifest_builder_add_file(&self->builder, file->name,
                                            (uint64_t)file->state.st_size,
                                            file->state.st_mode & S_IXUSR, error));
    pfmt_input input;
    PFMT_TRY(pfmt_tree_open(&input, file, error));
    pfmt_checkpoint checkpoint = {&input};
    const pfmt_status status = inspect_file(self, &checkpoint, index, error);
    pfmt_checkpoint_close(&checkpoint);
    pfmt_input_close(&input);
    return status;
}

static pfmt_status read_part(void *context, const pfmt_item *item, pfmt_extent part, uint8_t *bytes,
                             pfmt_error *error)
{
    const pfmt_tree *tree = context;
    return pfmt_tree_read_part(&tree->files[item->index], part, bytes, error);
}

static pfmt_status pack(packer *self, const char *source, const char *destination,
                        const pfmt_key *key, pfmt_error *error)
{
    const pfmt_tree *tree = &self->tree;
    PFMT_TRY(pfmt_hub_cache_read_tree(&self->tree, source, PFMT_TREE_ALL, &self->job, error));
    PFMT_TRY(pfmt_output_create(&self->output, destination, PFMT_MODE_FILE, error));
    for (size_t index = 0; index < tree->file_count; index++)
        PFMT_TRY(describe_file(self, index, error));
    for (size_t index = 0; index < tree->empty_folder_count; index++)
        PFMT_TRY(pfmt_manifest_builder_append(&self->builder, "folders",
                                              json_string(tree->empty_folders[index].name), error));
    if (tree->file_count == 0)
        pfmt_job_notice(&self->job, "%s holds no files", source);
    PFMT_TRY(pfmt_source_signer_record(&self->builder, source, tree, &self->job, error));
    PFMT_TRY(pfmt_container_write(&self->output, &self->builder, key, read_part, &self->tree,
                                  &self->job, error));
    return pfmt_output_commit(&self->output, PFMT_REPLACE, error);
}

pfmt_status pfmt_pack(const char *source, const char *destination, const pfmt_key *key,
                      const pfmt_write_options *options, const pfmt_runtime *runtime,
                      pfmt_error *error)
{
    packer self = {0};
    PFMT_TRY(pfmt_job_init(&self.job, runtime, error));
    pfmt_status status = pfmt_manifest_builder_start(&self.builder, source, options, error);
    if (status == PFMT_OK)
        status = pfmt_manifest_builder_set_key(&self.builder, key, error);
    if (status == PFMT_OK)
        status = pfmt_error_locate(error, pack(&self, source, destination, key, error), source);
    pfmt_output_close(&self.output);
    pfmt_tree_release(&self.tree);
    pfmt_manifest_builder_release(&self.builder);
    return status;
}
