#include <pfmt/pack.h>

#include "core/container/disk_shelf.h"
#include "core/container/strays.h"
#include "core/container/successor.h"
#include "model/formats/companions.h"
#include "model/formats/table.h"
#include "model/source/hub_cache.h"
#include "publish/pack/repack.h"
#include "publish/pack/reseal.h"
#include "publish/writer/nearby_seals.h"
#include "publish/writer/signing.h"
#include "publish/writer/source_signer.h"
#include "text/utf8.h"

/* Listing tensors is optional, so these limits are well below the manifest's limits. */
#define MAX_LISTED_TENSORS 200000
#define MAX_LISTED_SIZE (16 * PFMT_MIB)

typedef struct {
    pfmt_job job;
    pfmt_manifest_builder builder;
    pfmt_tree source;
    pfmt_repack repack;
    pfmt_tree *tree; /* the files to store: those of `source`, or of the .pdm that it is */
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
        const pfmt_tensor_location *location = &checkpoint->locations[index];
        const pfmt_stored_tensor listed = {
            {checkpoint->tensors[index], .encoding = location->encoding},
            .is_listed = true,
            .file = file,
            .file_offset = location->place.offset};
        PFMT_TRY(pfmt_manifest_builder_add_tensor(&self->builder, listed, NULL, error));
    }
    return PFMT_OK;
}

/* A manifest can list only little-endian elements, so a big-endian GGUF is packed as a plain file.
 */
static bool is_stored_verbatim(const pfmt_checkpoint *checkpoint)
{
    for (size_t index = 0; index < checkpoint->count; index++)
        if (checkpoint->locations[index].place.input != checkpoint->input)
            return false;
    return true;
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
    const size_t count_before = self->tree->file_count;
    pfmt_status status = pfmt_companions_list(&names, input, name, error);
    for (size_t index = 0; (!status || pfmt_is_input_error(status)) && index < names.count;
         index++) {
        pfmt_tree_entry *file;
        const pfmt_status found =
            pfmt_is_text(pfmt_bytes_of(names.names[index]))
                ? pfmt_tree_require(&file, self->tree, names.names[index], error)
                : pfmt_fail(error, PFMT_ERR_MALFORMED, "it needs a file whose name is not UTF-8");
        status = found != PFMT_OK ? found : status;
    }
    pfmt_name_list added = {0};
    for (size_t index = count_before; index < self->tree->file_count; index++)
        pfmt_name_list_add(&added, pfmt_bytes_of(self->tree->files[index].name));
    pfmt_name_list_report(&self->job, "packed too, because the model needs it", &added);
    pfmt_name_set_release(&names);
    return status;
}

/* Lists a file's tensors and adds the files that it needs. The gate judges a file that is broken.
 */
static pfmt_status inspect_file(packer *self, pfmt_checkpoint *checkpoint, size_t file,
                                pfmt_error *error)
{
    const pfmt_input *input = checkpoint->input;
    const pfmt_format *format;
    PFMT_TRY(pfmt_format_by_signature(&format, input, error));
    pfmt_error problem;
    pfmt_status status =
        format->has_raw_tensors ? format->list_tensors(checkpoint, &self->job, &problem) : PFMT_OK;
    if (status == PFMT_OK && checkpoint->count > 0 && is_stored_verbatim(checkpoint))
        PFMT_TRY(list_tensors(self, checkpoint, file, error));
    if (status == PFMT_OK && self->builder.compresses)
        PFMT_TRY(locate_arrays(self, format, checkpoint, file, error));
    if (status == PFMT_OK)
        status = require_references(self, input, self->tree->files[file].name, &problem);
    /* Memory and I/O errors must fail, or the output would depend on the state of the machine. */
    return pfmt_is_input_error(status) ? PFMT_OK : pfmt_error_pass_on(error, status, &problem);
}

static pfmt_status describe_file(packer *self, size_t index, pfmt_error *error)
{
    const pfmt_tree_entry *file = &self->tree->files[index];
    PFMT_TRY(pfmt_gate_add_file(self->builder.gate, file, PFMT_USE_STORED, error));
    PFMT_TRY(pfmt_manifest_builder_add_entry(&self->builder, file, error));
    pfmt_input input;
    PFMT_TRY(pfmt_tree_open(&input, file, error));
    pfmt_checkpoint checkpoint = {&input};
    const pfmt_status status = inspect_file(self, &checkpoint, index, error);
    pfmt_checkpoint_close(&checkpoint);
    pfmt_input_close(&input);
    return status;
}

/* A run that writes into the folder that it packs must not take the result of the run before. */
static pfmt_status drop_earlier_output(pfmt_tree *tree, const char *destination, pfmt_error *error)
{
    const char *name = (const char *)pfmt_path_name(destination).data;
    for (size_t index = 0; !tree->single_file_folder && index < tree->file_count; index++) {
        const pfmt_tree_entry *file = &tree->files[index];
        if (pfmt_ends_with(name, ".pdm") && pfmt_bytes_equal(pfmt_path_name(file->name), name) &&
            pfmt_is_same_file(destination, &file->state))
            return pfmt_tree_remove(tree, file, error);
    }
    return PFMT_OK;
}

static pfmt_status check_not_input(const pfmt_tree *tree, const char *destination,
                                   pfmt_error *error)
{
    for (size_t index = 0; index < tree->file_count; index++)
        PFMT_TRY(pfmt_output_check_not_input(destination, &tree->files[index].state, error));
    return PFMT_OK;
}

/* What a seal overlooks can change, so it is not signed. A loader would not find a cache's
 * snapshot. */
static pfmt_status prepare_seal(packer *self, const char *source, pfmt_error *error)
{
    pfmt_tree *tree = &self->source;
    if (strcmp(tree->root, source) != 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "name the snapshot's own folder, or a copy of it",
                              "this is a whole model in Hugging Face's cache");
    self->builder.manifest.seal.is_folder = !tree->single_file_folder;
    for (size_t index = tree->file_count; !tree->single_file_folder && index-- > 0;)
        if (pfmt_seal_overlooks(tree->files[index].name))
            PFMT_TRY(pfmt_tree_remove(tree, &tree->files[index], error));
    return PFMT_OK;
}

/* What was left out stays in the folder, and must not count as added. */
static pfmt_status list_ignored(packer *self, pfmt_error *error)
{
    pfmt_manifest *manifest = &self->builder.manifest;
    const pfmt_shelf shelf = pfmt_disk_shelf(self->source.root);
    pfmt_name_set names = {0};
    pfmt_status status = pfmt_list_strays(&names, &shelf, &manifest->contents, NULL, error);
    if (names.count > 0 && !(manifest->seal.ignored = json_array()))
        status = pfmt_fail_memory(error);
    for (size_t index = 0; status == PFMT_OK && index < names.count; index++)
        status =
            pfmt_is_text(pfmt_bytes_of(names.names[index]))
                ? pfmt_json_append(manifest->seal.ignored, json_string(names.names[index]), error)
                : pfmt_fail_hint(error, PFMT_ERR_USAGE, "rename it, or move it away",
                                 "the name \"%.200s\" is not UTF-8", names.names[index]);
    pfmt_name_set_release(&names);
    return status;
}

/* Nested seals are renewed from the inside out, so the outer one is only pointed to. */
static pfmt_status create_seal(packer *self, const char *path, pfmt_error *error)
{
    pfmt_error outer;
    const pfmt_status status = pfmt_check_breaks_no_seal(path, &outer);
    if (status == PFMT_ERR_MEMORY)
        return pfmt_fail_memory(error);
    if (status != PFMT_OK)
        pfmt_job_notice(&self->job, "%s: %s, so seal that again afterwards", path, outer.message);
    return pfmt_output_create(&self->output, path, PFMT_MODE_FILE,
                              pfmt_any_pdm(self->builder.options.force), error);
}

static pfmt_status open_source(packer *self, const char *source, const char *destination,
                               const pfmt_key *key, pfmt_error *error)
{
    const pfmt_tree_filter filter = {PFMT_TREE_CONTENT, pfmt_gate_exclusions(self->builder.gate)};
    const bool is_seal = self->builder.manifest.model.sealed;
    PFMT_TRY(pfmt_hub_cache_read_tree(&self->source, source, filter, &self->job, error));
    PFMT_TRY(is_seal ? prepare_seal(self, source, error)
                     : drop_earlier_output(&self->source, destination, error));
    PFMT_TRY(check_not_input(&self->source, destination, error));
    PFMT_TRY(is_seal ? create_seal(self, destination, error)
                     : pfmt_signing_create_output(&self->output, destination, PFMT_MODE_FILE,
                                                  pfmt_any_pdm(self->builder.options.force), key,
                                                  error));
    if (!is_seal)
        PFMT_TRY(
            pfmt_repack_open(&self->repack, &self->source, &self->builder, key, &self->job, error));
    self->tree = self->repack.reader ? &self->repack.files : &self->source;
    return PFMT_OK;
}

static pfmt_status describe_files(packer *self, pfmt_error *error)
{
    const pfmt_tree *tree = self->tree;
    for (size_t index = 0; index < tree->file_count; index++)
        PFMT_TRY(describe_file(self, index, error));
    pfmt_contents *contents = &self->builder.manifest.contents;
    contents->folders = pfmt_allocate(tree->empty_folder_count, sizeof *contents->folders);
    if (!contents->folders)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < tree->empty_folder_count; index++)
        contents->folders[contents->folder_count++] = tree->empty_folders[index].name;
    return PFMT_OK;
}

static pfmt_status pack(packer *self, const char *source, const char *destination,
                        const pfmt_key *key, pfmt_error *error)
{
    pfmt_gate *gate = self->builder.gate;
    PFMT_TRY(open_source(self, source, destination, key, error));
    PFMT_TRY(describe_files(self, error));
    /* A single file has brought along those that it needs. */
    if (self->source.single_file_folder)
        PFMT_TRY(check_not_input(&self->source, destination, error));
    pfmt_gate_set_tree(gate, self->tree);
    if (self->tree->file_count == 0 && !self->builder.original)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "check that this is the model's folder",
                              "it holds no files to %s",
                              self->builder.manifest.model.sealed ? "seal" : "pack");
    if (self->builder.manifest.seal.is_folder)
        PFMT_TRY(list_ignored(self, error));
    PFMT_TRY(pfmt_gate_examine(gate, error));
    PFMT_TRY(pfmt_source_signer_record(&self->builder, source, &self->source, &self->job, error));
    PFMT_TRY(pfmt_container_write(&self->output, &self->builder, key, &self->job, error));
    return pfmt_output_commit(&self->output, error);
}

/* `reseal` is NULL for a .pdm. */
static pfmt_status sign_source(const pfmt_reseal *reseal, const char *source,
                               const char *destination, const pfmt_key *key,
                               const pfmt_write_options *options, const pfmt_runtime *runtime,
                               pfmt_error *error)
{
    packer self = {0};
    PFMT_TRY(pfmt_job_init(&self.job, runtime, error));
    pfmt_status status =
        pfmt_manifest_builder_start(&self.builder, source, options, &self.job, error);
    self.builder.manifest.model.sealed = reseal != NULL;
    if (status == PFMT_OK)
        status = pfmt_manifest_builder_set_key(&self.builder, key, error);
    if (status == PFMT_OK && reseal)
        status =
            pfmt_error_locate(error, pfmt_reseal_inherit(reseal, &self.builder, error), source);
    if (status == PFMT_OK)
        status = pfmt_error_locate(error, pack(&self, source, destination, key, error), source);
    if (status == PFMT_OK && reseal)
        status = pfmt_reseal_report(reseal, destination, &self.job, error);
    pfmt_output_close(&self.output);
    pfmt_manifest_builder_release(&self.builder);
    pfmt_repack_close(&self.repack);
    pfmt_tree_release(&self.source);
    return status;
}

pfmt_status pfmt_pack(const char *source, const char *destination, const pfmt_key *key,
                      const pfmt_write_options *options, const pfmt_runtime *runtime,
                      pfmt_error *error)
{
    return sign_source(NULL, source, destination, key, options, runtime, error);
}

pfmt_status pfmt_seal(const char *path, const pfmt_key *key, const pfmt_write_options *options,
                      const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_write_options chosen;
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    chosen.struct_size = sizeof chosen;
    chosen.no_compress = true;
    struct stat state;
    if (stat(path, &state) == 0 && !S_ISDIR(state.st_mode) &&
        (pfmt_ends_with(path, ".pdm") || pfmt_ends_with(path, PFMT_SEAL_SUFFIX) ||
         pfmt_bytes_equal(pfmt_path_name(path), "pfmt")))
        return pfmt_fail_in(error, PFMT_ERR_USAGE, path, "name the model's own file or folder",
                            "a .pdm, a seal and a file named \"pfmt\" cannot be sealed");
    char *seal = pfmt_seal_path_for(path);
    pfmt_reseal reseal = {0};
    pfmt_status status =
        seal ? pfmt_reseal_start(&reseal, &chosen, seal, key, error) : pfmt_fail_memory(error);
    if (chosen.code_rate == 0 && chosen.code_block == 0)
        chosen.code_rate = PFMT_CODE_LIGHT_RATE;
    if (status == PFMT_OK)
        status = sign_source(&reseal, path, seal, key, &chosen, runtime, error);
    pfmt_reseal_release(&reseal);
    free(seal);
    return status;
}
