/* Pairs the weight files of two models, compares each pair, and then all other files. */
#include "review/diff/diff.h"

#include "review/diff/change.h"
#include "review/diff/file_pair.h"

static pfmt_weights_file *find_part(const pfmt_operand *operand, const char *slot,
                                    bool uncompared_only)
{
    for (pfmt_weights_file *file = operand->files;
         file < PFMT_END_OF(operand->files, operand->file_count) && file->is_part; file++)
        if (strcmp(file->slot, slot) == 0 && !(uncompared_only && file->is_compared))
            return file;
    return NULL;
}

static pfmt_weights_file *find_only_network(const pfmt_operand *operand)
{
    for (size_t index = 0; operand->network_count == 1 && index < operand->file_count; index++)
        if (operand->files[index].is_network)
            return &operand->files[index];
    return NULL;
}

static pfmt_status compare_parts(pfmt_diff_state *self)
{
    const pfmt_operand *before = &self->operands[0], *after = &self->operands[1];
    if (find_only_network(before) && find_only_network(after))
        PFMT_TRY(pfmt_file_pair_compare(self, find_only_network(before), find_only_network(after)));
    for (size_t index = 0; index < before->file_count && before->files[index].is_part; index++) {
        pfmt_weights_file *file = &before->files[index],
                          *other = find_part(after, file->slot, true);
        if (other && !file->is_compared)
            PFMT_TRY(pfmt_file_pair_compare(self, file, other));
    }
    return PFMT_OK;
}

static pfmt_status compare_by_path(pfmt_diff_state *self)
{
    const pfmt_operand *before = &self->operands[0], *after = &self->operands[1];
    pfmt_name_map indices = {0};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < after->file_count; index++)
        status = pfmt_name_map_set(&indices, after->files[index].path, index, self->error);
    for (size_t index = 0; status == PFMT_OK && index < before->file_count; index++) {
        const size_t other = pfmt_name_map_get(&indices, before->files[index].path);
        if (other != PFMT_NONE &&
            !(before->files[index].is_compared && after->files[other].is_compared))
            status = pfmt_file_pair_compare(self, &before->files[index], &after->files[other]);
    }
    pfmt_name_map_release(&indices);
    return status;
}

static pfmt_status check_extra_weights(pfmt_diff_state *self, int side, pfmt_weights_file *file)
{
    const pfmt_operand *other = &self->operands[!side];
    pfmt_weights_file *original = find_part(other, file->slot, false);
    return pfmt_file_pair_check_copy(self, side, file,
                                     original ? original : find_only_network(other));
}

static pfmt_status compare_one_sided(pfmt_diff_state *self, bool parts_pass)
{
    for (int side = 0; side < 2; side++) {
        for (size_t index = 0; index < self->operands[side].file_count; index++) {
            pfmt_weights_file *file = &self->operands[side].files[index];
            if (!file->is_compared && file->is_part == parts_pass)
                PFMT_TRY(parts_pass
                             ? pfmt_file_pair_compare(self, side ? NULL : file, side ? file : NULL)
                             : check_extra_weights(self, side, file));
        }
    }
    return PFMT_OK;
}

static pfmt_status check_result(pfmt_diff_state *self, const pfmt_model_choice *choice)
{
    const pfmt_operand *before = &self->operands[0], *after = &self->operands[1];
    for (const pfmt_operand *operand = before; operand <= after; operand++)
        if (operand->reader)
            PFMT_TRY(
                pfmt_input_check_unchanged(&operand->input, &operand->input.opened, self->error));
    PFMT_TRY(pfmt_model_choice_check(choice, before->found_state_dict || after->found_state_dict,
                                     pfmt_model_has_variant(&before->model) ||
                                         pfmt_model_has_variant(&after->model),
                                     self->error));
    if (pfmt_diff_kind(self->diff) != PFMT_CHANGE_NONE)
        pfmt_name_list_report(&self->job, "these may hold weights too, and were not compared",
                              &self->uncompared);
    else if (self->uncompared.count > 0)
        return pfmt_fail_hint(
            self->error, PFMT_ERR_ABSENT,
            "name what to compare, with --weights FILE or --state-dict NAME",
            "the tensors that were compared are the same, but these may hold weights "
            "too, and could not be compared: %s%s",
            self->uncompared.text, self->uncompared.count > PFMT_NAMES_SHOWN ? " and more" : "");
    else if (self->compared_count == 0)
        return pfmt_fail_hint(self->error, PFMT_ERR_ABSENT, "name two models, or their folders",
                              "neither side has a tensor%s to compare",
                              self->weights_only ? "" : " or a file");
    return PFMT_OK;
}

/* If the model cannot be identified in either folder, their files are still compared by path. */
static pfmt_status check_comparable(const pfmt_diff_state *self)
{
    const pfmt_operand *operands = self->operands;
    const bool both_unidentified =
        operands[0].model.problem.status != PFMT_OK && operands[0].file_count > 0 &&
        operands[1].model.problem.status != PFMT_OK && operands[1].file_count > 0;
    for (int side = 0; side < 2 && !both_unidentified; side++)
        PFMT_TRY(pfmt_model_require_networks(&operands[side].model, self->error));
    return PFMT_OK;
}

static pfmt_status compare_weights(pfmt_diff_state *self)
{
    bool has_none = !self->weights_only;
    for (int side = 0; side < 2 && has_none; side++)
        PFMT_TRY(
            pfmt_operand_has_no_weights(&has_none, &self->operands[side], &self->job, self->error));
    if (has_none)
        return PFMT_OK;
    PFMT_TRY(check_comparable(self));
    PFMT_TRY(compare_parts(self));
    PFMT_TRY(compare_by_path(self));
    PFMT_TRY(compare_one_sided(self, true));
    return self->weights_only ? compare_one_sided(self, false) : PFMT_OK;
}

/* These members of a manifest decide what `infer` makes of a picture. No other format has them. */
static pfmt_status compare_manifests(pfmt_diff_state *self)
{
    const pfmt_content_file file = {&self->diff->content, "(manifest)", .error = self->error};
    json_t *chosen[2];
    for (int side = 0; side < 2; side++) {
        const pfmt_manifest *manifest = pfmt_reader_manifest(self->operands[side].reader);
        chosen[side] = json_pack("{s:O*, s:O*, s:O*, s:O*}", "labels", manifest->labels, "images",
                                 manifest->images, "ari", manifest->ari, "graph", manifest->graph);
    }
    const pfmt_status status = chosen[0] && chosen[1]
                                   ? pfmt_content_compare(&file, chosen[0], chosen[1])
                                   : pfmt_fail_memory(self->error);
    json_decref(chosen[1]);
    json_decref(chosen[0]);
    return status;
}

static pfmt_status compare(pfmt_diff_state *self, const char *const paths[2],
                           const pfmt_input *const contents[2], const pfmt_diff_options *options)
{
    const pfmt_model_choice choice = {options->weights,
                                      options->variant,
                                      options->state_dict,
                                      .weights_only_for_folders = true,
                                      .takes_everything = !options->weights_only,
                                      .reads_other_formats = true};
    self->weights_only = options->weights_only;
    for (int side = 0; side < 2; side++) {
        PFMT_TRY(pfmt_operand_open(&self->operands[side], paths[side], contents[side], choice,
                                   &self->job, self->error));
        self->operands[side].key = side ? options->after_key : options->before_key;
    }
    PFMT_TRY(compare_weights(self));
    if (!options->weights_only && !options->weights) {
        if (self->operands[0].is_hardened && self->operands[1].is_hardened)
            PFMT_TRY(compare_manifests(self));
        PFMT_TRY(pfmt_other_files_compare(&self->diff->content, &self->compared_count,
                                          self->operands, &self->job, self->error));
    }
    return check_result(self, &choice);
}

static pfmt_status run(pfmt_diff **out, const char *const paths[2],
                       const pfmt_input *const contents[2], const pfmt_diff_options *options,
                       const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_diff_options chosen;
    pfmt_diff_state self = {.error = error};
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    PFMT_TRY(pfmt_job_init(&self.job, runtime, error));
    self.diff = calloc(1, sizeof *self.diff);
    const pfmt_status status =
        self.diff ? compare(&self, paths, contents, &chosen) : pfmt_fail_memory(error);
    pfmt_operand_close(&self.operands[1]);
    pfmt_operand_close(&self.operands[0]);
    if (status == PFMT_OK)
        *out = self.diff;
    else
        pfmt_diff_free(self.diff);
    return status;
}

pfmt_status pfmt_diff_run(pfmt_diff **out, const char *before, const char *after,
                          const pfmt_diff_options *options, const pfmt_runtime *runtime,
                          pfmt_error *error)
{
    return run(out, (const char *[]){before, after}, (const pfmt_input *[2]){0}, options, runtime,
               error);
}

pfmt_status pfmt_diff_inputs(pfmt_diff **out, const char *name, const pfmt_input *before,
                             const pfmt_input *after, const pfmt_runtime *runtime,
                             pfmt_error *error)
{
    return run(out, (const char *[]){name, name}, (const pfmt_input *[]){before, after}, NULL,
               runtime, error);
}

pfmt_change_kind pfmt_diff_kind(const pfmt_diff *diff)
{
    /* A hardened copy that only lacks its source's optimizer, say, still reads as quantized. */
    const bool content_decides = diff->content.is_substantial
                                     ? diff->kind <= PFMT_CHANGE_RETYPED
                                     : diff->content.count > 0 && diff->kind == PFMT_CHANGE_NONE;
    return content_decides ? PFMT_CHANGE_CONTENT : diff->kind;
}

const pfmt_content_change *pfmt_diff_content_change(const pfmt_diff *diff, size_t index)
{
    return index < diff->content.count ? &diff->content.changes[index] : NULL;
}

const pfmt_change *pfmt_diff_change(const pfmt_diff *diff, size_t index)
{
    return index < diff->count ? &diff->changes[index] : NULL;
}

void pfmt_diff_free(pfmt_diff *diff)
{
    if (!diff)
        return;
    for (size_t index = 0; index < diff->count; index++)
        pfmt_change_release(&diff->changes[index]);
    free(diff->changes);
    pfmt_content_changes_release(&diff->content);
    pfmt_arena_release(&diff->arena);
    free(diff);
}

const char *pfmt_change_kind_name(pfmt_change_kind kind)
{
    static const char *const names[] = {"same",     "kcr",        "quantization", "retyped",
                                        "sparse",   "structured", "continuous",   "hidden",
                                        "reshaped", "added",      "removed",      "content"};
    return kind < PFMT_COUNT_OF(names) ? names[kind] : NULL;
}
