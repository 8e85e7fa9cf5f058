#include "review/diff/operand.h"

#include "core/base/path.h"
#include "core/container/seals.h"
#include "model/formats/file_names.h"
#include "model/formats/syntax/config.h"
#include "model/source/weights_names.h"

static pfmt_status open_container(pfmt_operand *self, pfmt_job *job, pfmt_error *error)
{
    struct stat state;
    char subject[PATH_MAX];
    if (!self->input.kind && (stat(self->path, &state) != 0 || !S_ISREG(state.st_mode) ||
                              pfmt_sealed_subject(subject, self->path) != self->path))
        return PFMT_ERR_UNKNOWN_FORMAT;
    if (!self->input.kind)
        PFMT_TRY(pfmt_input_open(&self->input, self->path, error));
    const pfmt_status status =
        pfmt_reader_borrow(&self->reader, &self->input, NULL, &job->runtime, error);
    /* The reader takes any XML for a failed download, but OpenVINO's graph is XML too. */
    const pfmt_format *format = NULL;
    if (status == PFMT_ERR_ABSENT)
        PFMT_TRY(pfmt_format_sniff(&format, &self->input, job, error));
    PFMT_TRY(format == &pfmt_format_openvino ? PFMT_ERR_UNKNOWN_FORMAT : status);
    PFMT_TRY(pfmt_payload_view_open(&self->view, self->reader, error));
    if (pfmt_reader_damage(self->reader).found)
        pfmt_job_notice(job, "%s is damaged, and is compared as it was signed", self->path);
    return PFMT_OK;
}

static pfmt_status add_file(pfmt_operand *self, pfmt_weights_file file, pfmt_error *error)
{
    file.slot = pfmt_weights_slot(&self->model.tree.arena, file.path);
    if (!file.slot || !PFMT_APPEND(self->files, self->file_count))
        return pfmt_fail_memory(error);
    self->files[self->file_count - 1] = file;
    self->network_count += file.is_network;
    return PFMT_OK;
}

/* With --weights, the user has narrowed the comparison to one network. */
static pfmt_status list_files(pfmt_operand *self, pfmt_error *error)
{
    const pfmt_model *model = &self->model;
    const bool has_parts = model->problem.status == PFMT_OK;
    for (size_t index = 0; has_parts && index < model->part_count; index++) {
        const bool is_network = model->parts[index].role == PFMT_ROLE_NETWORK;
        if (is_network || !model->choice.weights)
            PFMT_TRY(add_file(
                self, (pfmt_weights_file){model->parts[index].file, .is_part = true, is_network},
                error));
    }
    for (size_t index = 0; !model->choice.weights && index < model->tree.file_count; index++) {
        const pfmt_file_kind kind = model->files[index].kind;
        /* TensorFlow's fingerprint is binary, and differs in each save, but holds no weights. */
        if (PFMT_NAME_IS(model->tree.files[index].name, "fingerprint.pb"))
            continue;
        if (kind == PFMT_FILE_OTHER_WEIGHTS || (kind == PFMT_FILE_PART && !has_parts))
            PFMT_TRY(add_file(self, (pfmt_weights_file){model->tree.files[index].name}, error));
    }
    return PFMT_OK;
}

static pfmt_status list_hardened(pfmt_operand *self, const char *weights, pfmt_error *error)
{
    const pfmt_contents *contents = pfmt_reader_contents(self->reader);
    const bool has_choice = weights && contents->hardened_count > 1;
    const char *slot = pfmt_weights_slot(&self->model.tree.arena, weights ? weights : "");
    if (!slot)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < contents->hardened_count; index++) {
        const pfmt_stored_part *part = &contents->parts[index];
        PFMT_TRY(
            add_file(self, (pfmt_weights_file){part->info.path, NULL, true, true, part}, error));
        if (has_choice && strcmp(self->files[self->file_count - 1].slot, slot) != 0)
            self->file_count = --self->network_count;
    }
    if (self->file_count == 0)
        return pfmt_fail(error, PFMT_ERR_USAGE, "it has no part for the file \"%.200s\"", weights);
    return PFMT_OK;
}

/*
 * Lists the weight files that a hardened .pdm stores unchanged. Skips a shard index that harden
 * wrote, because that index names only a hardened part, which is not a stored file.
 */
static pfmt_status list_carried(pfmt_operand *self, pfmt_error *error)
{
    const pfmt_model *model = &self->model;
    for (size_t index = 0; index < model->tree.file_count; index++) {
        const char *path = model->tree.files[index].name;
        const char *slot = pfmt_weights_slot(&self->model.tree.arena, path);
        const pfmt_file_kind kind = model->files[index].kind;
        bool is_new = kind == PFMT_FILE_PART || kind == PFMT_FILE_OTHER_WEIGHTS;
        if (!slot)
            return pfmt_fail_memory(error);
        for (size_t part = 0; is_new && part < self->network_count; part++) {
            self->is_covered[index] =
                pfmt_is_index_name(path) && strcmp(slot, self->files[part].slot) == 0;
            is_new = strcmp(path, self->files[part].path) != 0 && !self->is_covered[index];
        }
        if (is_new)
            PFMT_TRY(add_file(self, (pfmt_weights_file){path, .is_part = true}, error));
    }
    return PFMT_OK;
}

static pfmt_status prepare_coverage(pfmt_operand *self, pfmt_error *error)
{
    self->is_covered = pfmt_allocate(self->model.tree.file_count, sizeof *self->is_covered);
    return self->is_covered ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status open_stored(pfmt_operand *self, pfmt_model_choice choice, pfmt_job *job,
                               pfmt_error *error)
{
    pfmt_model *model = &self->model;
    const char *weights = choice.weights;
    const bool is_hardened = self->is_hardened = pfmt_reader_model(self->reader)->hardened;
    if (is_hardened) {
        PFMT_TRY(pfmt_payload_view_add_tensors(&self->view, self->reader, error));
        PFMT_TRY(pfmt_payload_view_add_graphs(&self->view, self->reader, error));
        choice = (pfmt_model_choice){.takes_everything = choice.takes_everything};
    } else if (self->view.tree.file_count == 0) {
        return pfmt_fail(error, PFMT_ERR_UNKNOWN_FORMAT, "it holds no file");
    }
    *model =
        (pfmt_model){self->view.tree, .is_folder = is_hardened || self->view.tree.file_count > 1,
                     .packed_size = self->input.size};
    self->view.tree = (pfmt_tree){0};
    PFMT_TRY(pfmt_model_open_tree(model, choice, job, error));
    pfmt_error_locate(&model->problem, model->problem.status, self->path);
    PFMT_TRY(prepare_coverage(self, error));
    if (!is_hardened)
        return list_files(self, error);
    model->problem.status = PFMT_OK;
    PFMT_TRY(list_hardened(self, weights, error));
    return weights ? PFMT_OK : list_carried(self, error);
}

static pfmt_status open_lone_file(pfmt_operand *self, pfmt_model_choice choice, pfmt_job *job,
                                  pfmt_error *error)
{
    const pfmt_tree_entry file = {self->path, (const char *)pfmt_path_name(self->path).data,
                                  .state.st_size = (off_t)self->input.size,
                                  .place = {&self->input}};
    self->model.packed_size = self->input.size;
    PFMT_TRY(pfmt_tree_add(&self->model.tree, file, error));
    return pfmt_model_open_tree(&self->model, choice, job, error);
}

static pfmt_status open_operand(pfmt_operand *self, pfmt_model_choice choice, pfmt_job *job,
                                pfmt_error *error)
{
    const bool has_path = !self->input.kind;
    const pfmt_status status = open_container(self, job, error);
    if (status != PFMT_ERR_UNKNOWN_FORMAT)
        return status == PFMT_OK ? open_stored(self, choice, job, error) : status;
    PFMT_TRY(has_path ? pfmt_model_open(&self->model, self->path, choice, job, error)
                      : open_lone_file(self, choice, job, error));
    for (size_t index = 0; index < self->model.seals.count; index++)
        pfmt_job_notice(job, "%s is a seal, and is not compared; `pfmt verify` checks it",
                        self->model.seals.names[index]);
    PFMT_TRY(prepare_coverage(self, error));
    return list_files(self, error);
}

/* Text under a model's name stands in for weights that were not fetched. */
static pfmt_status is_plain_text(bool *is_plain, const pfmt_tree_entry *file, pfmt_job *job,
                                 pfmt_error *error)
{
    const pfmt_format *format;
    json_t *document = NULL;
    pfmt_input input;
    *is_plain = false;
    if (pfmt_is_index_name(file->name) || pfmt_is_model_name(file->name) ||
        pfmt_name_weights_rank(file->name))
        return PFMT_OK;
    PFMT_TRY(pfmt_tree_open(&input, file, error));
    pfmt_status status = pfmt_format_sniff(&format, &input, job, error);
    if (status == PFMT_OK && format == &pfmt_format_json)
        status = pfmt_config_parse(&document, &input, error);
    *is_plain = status == PFMT_OK && pfmt_format_holds_no_weights(format) &&
                !json_object_get(document, "weight_map");
    json_decref(document);
    pfmt_input_close(&input);
    return pfmt_is_input_error(status) ? PFMT_OK : status;
}

pfmt_status pfmt_operand_has_no_weights(bool *has_none, const pfmt_operand *operand, pfmt_job *job,
                                        pfmt_error *error)
{
    *has_none = operand->file_count == 0;
    return operand->model.is_folder
               ? PFMT_OK
               : is_plain_text(has_none, operand->model.tree.files, job, error);
}

void pfmt_operand_cover(pfmt_operand *operand, const char *name)
{
    const pfmt_tree_entry *entry = pfmt_tree_find(&operand->model.tree, name);
    if (entry)
        operand->is_covered[entry - operand->model.tree.files] = true;
}

pfmt_status pfmt_operand_open(pfmt_operand *operand, const char *path, const pfmt_input *content,
                              pfmt_model_choice choice, pfmt_job *job, pfmt_error *error)
{
    *operand = (pfmt_operand){path};
    if (content)
        operand->input = pfmt_input_window(content, (pfmt_extent){0, content->size}, path);
    return pfmt_error_locate(error, open_operand(operand, choice, job, error), path);
}

void pfmt_operand_close(pfmt_operand *operand)
{
    free(operand->is_covered);
    free(operand->files);
    pfmt_kcr_release(&operand->kcr);
    pfmt_model_close(&operand->model);
    pfmt_payload_view_release(&operand->view);
    pfmt_reader_free(operand->reader);
    pfmt_input_close(&operand->input);
    *operand = (pfmt_operand){0};
}
