/* Which tensors of a .pdm make up its model. */
#include <pfmt/reader.h>

#include "core/base/name_list.h"
#include "core/base/name_set.h"
#include "core/container/payload.h"
#include "model/formats/companions.h"
#include "model/formats/file_names.h"
#include "model/source/modules.h"
#include "model/source/weights_names.h"

typedef struct {
    bool has_tensors; /* the manifest lists tensors for this file */
    bool is_chosen;
} packed_file;

typedef struct {
    pfmt_reader *reader;
    const pfmt_contents *contents;
    const char *within;
    pfmt_input payload;
    pfmt_model model;
    packed_file *files; /* one for each stored file */
    pfmt_name_map indices;
    pfmt_error *error;
} chooser;

static bool is_within(const char *path, const char *within)
{
    size_t length = within ? strlen(within) : 0;
    while (length > 0 && within[length - 1] == '/')
        length--;
    return !within || (strncmp(path, within, length) == 0 && strchr("/", path[length]));
}

static void choose_hardened(bool *chosen, const chooser *self)
{
    const pfmt_contents *contents = self->contents;
    pfmt_name_list carried = {0};
    for (size_t index = 0; index < contents->tensor_count; index++) {
        const pfmt_tensor_info *info = &contents->tensors[index].info;
        chosen[index] = is_within(info->part ? info->part->path : info->file->path, self->within);
    }
    for (size_t index = contents->hardened_count; index < contents->part_count; index++)
        if (is_within(contents->parts[index].info.path, self->within))
            pfmt_name_list_add(&carried, pfmt_bytes_of(contents->parts[index].info.path));
    pfmt_name_list_report(pfmt_reader_job(self->reader),
                          "these parts are files, whose tensors are not read", &carried);
}

/* Verifying each read is costly, so only files that can affect the choice are examined. */
static bool affects_choice(const char *path)
{
    const unsigned rank = pfmt_weights_rank(path, NULL);
    return (rank > 0 && rank < PFMT_RANK_UNUSUAL && !PFMT_NAME_IS(path, "*.onnx")) ||
           PFMT_NAME_IS(path, "*.safetensors", "adapter_model.bin", "config.json", "modules.json",
                        "*model_index.json", "router_config.json");
}

static pfmt_tree_entry entry_of(const chooser *self, size_t index)
{
    const pfmt_stored_file *file = &self->contents->files[index];
    return (pfmt_tree_entry){file->info.path, file->info.path,
                             .state.st_size = (off_t)file->info.size,
                             .place = {&self->payload, file->offset}};
}

static pfmt_status open_model(chooser *self)
{
    pfmt_model *model = &self->model;
    *model = (pfmt_model){.files = pfmt_allocate(self->contents->file_count, sizeof *model->files),
                          .is_folder = true,
                          .packed_size = self->payload.size};
    if (!model->files)
        return pfmt_fail_memory(self->error);
    for (size_t index = 0; index < self->contents->file_count; index++) {
        const char *path = self->contents->files[index].info.path;
        if (!is_within(path, self->within) ||
            (!self->files[index].has_tensors && !affects_choice(path)))
            continue;
        if (self->files[index].has_tensors && pfmt_ends_with(path, ".safetensors"))
            model->files[model->tree.file_count].format = &pfmt_format_safetensors;
        PFMT_TRY(pfmt_tree_add(&model->tree, entry_of(self, index), self->error));
    }
    PFMT_TRY(pfmt_model_open_tree(model, (pfmt_model_choice){0}, pfmt_reader_job(self->reader),
                                  self->error));
    return model->is_conventional && model->problem.status == PFMT_OK
               ? pfmt_modules_find(model, pfmt_reader_job(self->reader), self->error)
               : PFMT_OK;
}

static pfmt_status choose_file(chooser *self, const char *path)
{
    const size_t index = pfmt_name_map_get(&self->indices, path);
    if (index == PFMT_NONE)
        return pfmt_fail_hint(self->error, PFMT_ERR_MALFORMED,
                              "ask its publisher for the whole model",
                              "it needs the file \"%.200s\", which is missing", path);
    self->files[index].is_chosen = true;
    return PFMT_OK;
}

static pfmt_status choose_with_references(chooser *self, const char *path)
{
    pfmt_name_set references = {0};
    pfmt_input input;
    PFMT_TRY(choose_file(self, path));
    if (!pfmt_may_need_other_files(path))
        return PFMT_OK;
    const pfmt_tree_entry entry = entry_of(self, pfmt_name_map_get(&self->indices, path));
    PFMT_TRY(pfmt_tree_open(&input, &entry, self->error));
    pfmt_status status = pfmt_companions_list(&references, &input, path, self->error);
    for (size_t index = 0; status == PFMT_OK && index < references.count; index++)
        status = choose_file(self, references.names[index]);
    pfmt_name_set_release(&references);
    return status;
}

static bool has_chosen_tensors(const chooser *self)
{
    for (size_t index = 0; index < self->contents->file_count; index++)
        if (self->files[index].is_chosen && self->files[index].has_tensors)
            return true;
    return false;
}

/*
 * If no loader's convention identifies a model with listed tensors, every file with tensors is
 * chosen.
 */
static pfmt_status choose_in_folder(chooser *self)
{
    const pfmt_model *model = &self->model;
    PFMT_TRY(open_model(self));
    const bool is_known = model->is_conventional && model->problem.status == PFMT_OK;
    for (size_t index = 0; is_known && index < model->part_count; index++)
        PFMT_TRY(choose_with_references(self, model->parts[index].file));
    const bool takes_all = !has_chosen_tensors(self);
    pfmt_name_list left_out = {0};
    for (size_t index = 0; index < model->tree.file_count; index++) {
        const char *path = model->tree.files[index].name;
        packed_file *file = &self->files[pfmt_name_map_get(&self->indices, path)];
        if (model->files[index].kind == PFMT_FILE_HIDDEN || file->is_chosen)
            continue;
        file->is_chosen = takes_all && (file->has_tensors || pfmt_ends_with(path, ".safetensors"));
        if (!file->is_chosen && file->has_tensors)
            pfmt_name_list_add(&left_out, pfmt_bytes_of(path));
    }
    pfmt_name_list_report(pfmt_reader_job(self->reader),
                          "other weights are left out, which `within` takes instead", &left_out);
    return PFMT_OK;
}

static pfmt_status check_listed(const chooser *self)
{
    pfmt_name_list unlisted = {0};
    for (size_t index = 0; index < self->contents->file_count; index++) {
        const char *path = self->contents->files[index].info.path;
        if (!self->files[index].is_chosen || self->files[index].has_tensors ||
            pfmt_is_index_name(path))
            continue;
        if (pfmt_ends_with(path, ".safetensors"))
            return pfmt_fail_hint(self->error, PFMT_ERR_UNSUPPORTED,
                                  "unpack it, or choose with `within`",
                                  "the tensors of \"%.200s\" are not listed", path);
        pfmt_name_list_add(&unlisted, pfmt_bytes_of(path));
    }
    if (has_chosen_tensors(self))
        pfmt_name_list_report(pfmt_reader_job(self->reader),
                              "these parts are files, whose tensors are not read", &unlisted);
    return PFMT_OK;
}

static size_t file_of(const chooser *self, size_t tensor)
{
    return pfmt_name_map_get(&self->indices, self->contents->tensors[tensor].info.file->path);
}

static pfmt_status choose_packed(bool *chosen, chooser *self)
{
    const pfmt_contents *contents = self->contents;
    self->files = pfmt_allocate(contents->file_count, sizeof *self->files);
    if (!self->files)
        return pfmt_fail_memory(self->error);
    for (size_t index = 0; index < contents->file_count; index++)
        PFMT_TRY(pfmt_name_map_set(&self->indices, contents->files[index].info.path, index,
                                   self->error));
    for (size_t index = 0; index < contents->tensor_count; index++)
        self->files[file_of(self, index)].has_tensors = true;
    if (pfmt_name_map_has(&self->indices, self->within))
        PFMT_TRY(choose_with_references(self, self->within));
    else if (contents->file_count == 1)
        self->files->is_chosen = is_within(contents->files->info.path, self->within);
    else
        PFMT_TRY(choose_in_folder(self));
    for (size_t index = 0; index < contents->tensor_count; index++)
        chosen[index] = self->files[file_of(self, index)].is_chosen;
    return check_listed(self);
}

pfmt_status pfmt_reader_choose_tensors(bool *chosen, size_t count, pfmt_reader *reader,
                                       const char *within, pfmt_error *error)
{
    const pfmt_access access = pfmt_trusted(reader);
    chooser self = {reader, pfmt_reader_contents(reader), within, pfmt_payload_as_input(&access),
                    .error = error};
    if (count != self.contents->tensor_count)
        return pfmt_fail(error, PFMT_ERR_USAGE, "the file has %zu tensors, not %zu",
                         self.contents->tensor_count, count);
    pfmt_status status = pfmt_reader_check_trust(reader, error);
    if (status == PFMT_OK && pfmt_reader_model(reader)->hardened)
        choose_hardened(chosen, &self);
    else if (status == PFMT_OK)
        status = choose_packed(chosen, &self);
    pfmt_model_close(&self.model);
    pfmt_name_map_release(&self.indices);
    free(self.files);
    return pfmt_error_locate(error, status, pfmt_reader_path(reader));
}
