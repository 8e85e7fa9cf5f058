/* Pairs the weight files of two models, and collects the changes in each pair. */
#include "review/diff/diff.h"
#include "model/source/onnx_digest.h"
#include "review/diff/file_bytes.h"
#include "review/diff/tensor_pairs.h"

#include <stdio.h>

struct pfmt_diff {
    pfmt_arena arena; /* for the descriptions of the tensors */
    pfmt_change *changes;
    size_t count;
    pfmt_change_kind kind;
};

typedef struct {
    pfmt_diff *diff;
    pfmt_job job;
    pfmt_operand operands[2];
    pfmt_name_list uncompared; /* files and members that may hold weights but were not compared */
    size_t compared_count;
    pfmt_error *error;
} diff_state;

/* A weight file from each operand. One of the two may be NULL. */
typedef struct {
    pfmt_weights_file *files[2];
    pfmt_operand_tensors sides[2];
    pfmt_tensor_pairs tensors;
    const char *part; /* as in pfmt_change */
} file_pair;

static const pfmt_tensor *copy_tensor(bool *is_copied, pfmt_arena *arena, const pfmt_tensor *tensor)
{
    pfmt_tensor *copy = tensor ? pfmt_arena_allocate(arena, 1, sizeof *copy) : NULL;
    if (copy) {
        *copy = *tensor;
        copy->name = pfmt_arena_copy(arena, tensor->name);
    }
    *is_copied &= !tensor || (copy && copy->name);
    return copy;
}

/* Adds a change to the diff. On success, the diff takes ownership of the change's lists. */
static pfmt_status add_change(diff_state *self, pfmt_change *change, const char *part)
{
    pfmt_diff *diff = self->diff;
    pfmt_change kept = *change;
    bool is_copied = true;
    kept.before = copy_tensor(&is_copied, &diff->arena, change->before);
    kept.after = copy_tensor(&is_copied, &diff->arena, change->after);
    kept.part = part;
    if (!is_copied || !PFMT_APPEND(diff->changes, diff->count))
        return pfmt_fail_memory(self->error);
    diff->changes[diff->count - 1] = kept;
    diff->kind = (pfmt_change_kind)pfmt_max(diff->kind, kept.kind);
    *change = (pfmt_change){0};
    return PFMT_OK;
}

/*
 * Records a change to a graph or a whole file. A dummy byte tensor carries the name, so that the
 * change has a `before` or an `after` like any other.
 */
static pfmt_status add_non_tensor_change(diff_state *self, const file_pair *pair, const char *name,
                                         const char *summary)
{
    const pfmt_tensor bytes = {name, PFMT_U8, 1};
    pfmt_change change = {!pair->files[0]   ? PFMT_CHANGE_ADDED
                          : !pair->files[1] ? PFMT_CHANGE_REMOVED
                                            : PFMT_CHANGE_CONTINUOUS,
                          pair->files[0] ? &bytes : NULL, pair->files[1] ? &bytes : NULL,
                          .summary = summary};
    return add_change(self, &change, pair->part);
}

static void note_uncompared(diff_state *self, const char *path, const char *member)
{
    char name[2 * PFMT_MAX_SHOWN_SIZE];
    snprintf(name, sizeof name, "%.40s%s%.60s", member ? member : "", member ? " in " : "", path);
    pfmt_name_list_add(&self->uncompared, pfmt_bytes_of(name));
}

static pfmt_status compare_bytes(bool *are_equal, diff_state *self, const file_pair *pair)
{
    const pfmt_tree *const trees[] = {&self->operands[0].model.tree, &self->operands[1].model.tree};
    *are_equal = false;
    if (!pair->files[0] || !pair->files[1] || pair->files[0]->stored || pair->files[1]->stored)
        return PFMT_OK;
    return pfmt_files_equal(are_equal, trees,
                            (const char *const[]){pair->files[0]->path, pair->files[1]->path},
                            &self->job, self->error);
}

static pfmt_status open_sides(diff_state *self, file_pair *pair)
{
    for (int side = 0; side < 2; side++)
        if (pair->files[side])
            PFMT_TRY(pfmt_operand_tensors_open(&pair->sides[side], &self->operands[side],
                                               pair->files[side], &self->job, self->error));
    return PFMT_OK;
}

static void close_pair(file_pair *pair)
{
    pfmt_tensor_pairs_release(&pair->tensors);
    pfmt_operand_tensors_close(&pair->sides[1]);
    pfmt_operand_tensors_close(&pair->sides[0]);
}

/* Returns the tensor's values if only one side has the tensor, or else NULL. */
static const pfmt_values *find_one_sided(const file_pair *pair, const pfmt_tensor_pair *tensors)
{
    const int side = tensors->indices[0] == PFMT_NONE;
    return tensors->indices[!side] == PFMT_NONE
               ? &pair->sides[side].list.items[tensors->indices[side]]
               : NULL;
}

/*
 * An extra state dict on only one side, such as averaged weights, is listed as not compared. Its
 * tensors do not count as added or removed.
 */
static pfmt_status add_tensor_changes(diff_state *self, file_pair *pair)
{
    const char *noted = NULL;
    for (size_t index = 0; index < pair->tensors.count; index++) {
        pfmt_tensor_pair *tensors = &pair->tensors.pairs[index];
        const pfmt_values *one_sided = find_one_sided(pair, tensors);
        const int side = tensors->indices[0] == PFMT_NONE;
        if (!one_sided || !one_sided->beside ||
            pfmt_operand_tensors_has_member(&pair->sides[!side], one_sided->beside)) {
            PFMT_TRY(add_change(self, &tensors->change, pair->part));
            self->compared_count++;
        } else if (one_sided->beside != noted && one_sided->tensor.count > 1) {
            note_uncompared(self, pair->files[side]->path, noted = one_sided->beside);
        }
    }
    return PFMT_OK;
}

/*
 * Compares the data outside the listed tensors. An ONNX graph also holds constants, and a pickle
 * can hold weights in objects that are not tensors.
 */
static pfmt_status compare_non_tensors(diff_state *self, const file_pair *pair)
{
    const pfmt_source *sources[] = {&pair->sides[0].source, &pair->sides[1].source};
    pfmt_digest digests[2];
    bool are_equal = true;
    if (sources[0]->checkpoint.unlisted.count > 0 || sources[1]->checkpoint.unlisted.count > 0)
        PFMT_TRY(compare_bytes(&are_equal, self, pair));
    for (int side = 0; side < 2 && !are_equal; side++)
        if (sources[side]->checkpoint.unlisted.count > 0)
            note_uncompared(self, pair->files[side]->path, sources[side]->checkpoint.unlisted.text);
    if (!sources[0]->onnx.model || !sources[1]->onnx.model) {
        for (int side = 0; side < 2; side++)
            if (sources[side]->onnx.model && pair->files[!side])
                pfmt_job_notice(&self->job, "the graph of %s has none to be compared with",
                                pair->files[side]->path);
        return PFMT_OK;
    }
    for (int side = 0; side < 2; side++)
        PFMT_TRY(pfmt_onnx_digest(&digests[side], sources[side], &self->job, self->error));
    self->compared_count++;
    return pfmt_digest_equal(&digests[0], &digests[1])
               ? PFMT_OK
               : add_non_tensor_change(self, pair, "(graph)",
                                       "its nodes, or the constants within them, differ");
}

static pfmt_status compare_opened(diff_state *self, file_pair *pair)
{
    PFMT_TRY(pfmt_tensor_pairs_compare(&pair->tensors, pair->sides, &self->job, self->error));
    PFMT_TRY(add_tensor_changes(self, pair));
    return compare_non_tensors(self, pair);
}

static pfmt_status compare_unreadable(diff_state *self, const file_pair *pair)
{
    bool are_equal;
    PFMT_TRY(compare_bytes(&are_equal, self, pair));
    self->compared_count++;
    return are_equal ? PFMT_OK
                     : add_non_tensor_change(self, pair, "(file)",
                                             pair->files[0] && pair->files[1]
                                                 ? "its bytes differ, and cannot be read as tensors"
                                                 : "it cannot be read as tensors");
}

/* A network's file must be readable as tensors. Other files fall back to a byte comparison. */
static pfmt_status compare_files(diff_state *self, pfmt_weights_file *before,
                                 pfmt_weights_file *after)
{
    file_pair pair = {{before, after}};
    const bool is_network = (before && before->is_network) || (after && after->is_network);
    const bool is_main = before && after && before->is_network && after->is_network &&
                         self->operands[0].network_count == 1 &&
                         self->operands[1].network_count == 1;
    for (int side = 0; side < 2; side++)
        if (pair.files[side])
            pair.files[side]->is_compared = true;
    const char *path = after ? after->path : before ? before->path : "";
    pair.part = is_main ? NULL : pfmt_arena_copy(&self->diff->arena, path);
    pfmt_status status =
        is_main || pair.part ? open_sides(self, &pair) : pfmt_fail_memory(self->error);
    if (status == PFMT_OK)
        status = compare_opened(self, &pair);
    else if (!is_network && (pfmt_is_input_error(status) || status == PFMT_ERR_USAGE))
        status = compare_unreadable(self, &pair);
    close_pair(&pair);
    return status;
}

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

static pfmt_status compare_parts(diff_state *self)
{
    const pfmt_operand *before = &self->operands[0], *after = &self->operands[1];
    if (find_only_network(before) && find_only_network(after))
        PFMT_TRY(compare_files(self, find_only_network(before), find_only_network(after)));
    for (size_t index = 0; index < before->file_count && before->files[index].is_part; index++) {
        pfmt_weights_file *file = &before->files[index],
                          *other = find_part(after, file->slot, true);
        if (other && !file->is_compared)
            PFMT_TRY(compare_files(self, file, other));
    }
    return PFMT_OK;
}

static pfmt_status compare_by_path(diff_state *self)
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
            status = compare_files(self, &before->files[index], &after->files[other]);
    }
    pfmt_name_map_release(&indices);
    return status;
}

/*
 * Whether both files hold the same tensors. A tied tensor may be missing on one side, because
 * safetensors cannot tie tensors and omits the duplicate.
 */
static bool have_same_tensors(const file_pair *pair)
{
    bool is_same = pair->sides[0].source.checkpoint.unlisted.count == 0 &&
                   pair->sides[1].source.checkpoint.unlisted.count == 0;
    for (size_t index = 0; index < pair->tensors.count; index++) {
        const pfmt_values *one_sided = find_one_sided(pair, &pair->tensors.pairs[index]);
        is_same &= one_sided ? one_sided->is_tied
                             : pair->tensors.pairs[index].change.kind == PFMT_CHANGE_NONE;
    }
    return is_same;
}

/*
 * An extra weight file on one side is often the same model in another format. The file is listed as
 * not compared unless it proves to be such a copy. That test is slow, so it runs only while no
 * other difference is known.
 */
static pfmt_status check_extra_weights(diff_state *self, int side, pfmt_weights_file *file)
{
    const pfmt_operand *other = &self->operands[!side];
    file_pair pair = {0};
    bool is_same = false;
    pfmt_status status = PFMT_OK;
    pair.files[side] = file;
    pair.files[!side] = find_part(other, file->slot, false);
    if (!pair.files[!side])
        pair.files[!side] = find_only_network(other);
    if (pair.files[!side] && self->diff->kind == PFMT_CHANGE_NONE && self->uncompared.count == 0) {
        status = open_sides(self, &pair);
        if (status == PFMT_OK)
            status = pfmt_tensor_pairs_compare(&pair.tensors, pair.sides, &self->job, self->error);
        is_same = status == PFMT_OK && have_same_tensors(&pair);
    }
    close_pair(&pair);
    if (!is_same)
        note_uncompared(self, file->path, NULL);
    return pfmt_is_input_error(status) || status == PFMT_ERR_USAGE ? PFMT_OK : status;
}

static pfmt_status compare_one_sided(diff_state *self, bool parts_pass)
{
    for (int side = 0; side < 2; side++) {
        for (size_t index = 0; index < self->operands[side].file_count; index++) {
            pfmt_weights_file *file = &self->operands[side].files[index];
            if (!file->is_compared && file->is_part == parts_pass)
                PFMT_TRY(parts_pass ? compare_files(self, side ? NULL : file, side ? file : NULL)
                                    : check_extra_weights(self, side, file));
        }
    }
    return PFMT_OK;
}

static pfmt_status check_result(diff_state *self, const pfmt_model_choice *choice)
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
    if (self->diff->kind != PFMT_CHANGE_NONE)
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
        return pfmt_fail_hint(self->error, PFMT_ERR_ABSENT, "compare the files with `cmp`",
                              "neither model has a tensor to compare");
    return PFMT_OK;
}

/* If the model cannot be identified in either folder, their files are still compared by path. */
static pfmt_status check_comparable(const diff_state *self)
{
    const pfmt_operand *operands = self->operands;
    const bool both_unidentified =
        operands[0].model.problem.status != PFMT_OK && operands[0].file_count > 0 &&
        operands[1].model.problem.status != PFMT_OK && operands[1].file_count > 0;
    for (int side = 0; side < 2 && !both_unidentified; side++)
        PFMT_TRY(pfmt_model_require_networks(&operands[side].model, self->error));
    return PFMT_OK;
}

static pfmt_status compare(diff_state *self, const char *const paths[2],
                           const pfmt_input *const contents[2], const pfmt_diff_options *options)
{
    const pfmt_model_choice choice = {options->weights, options->variant, options->state_dict,
                                      true};
    for (int side = 0; side < 2; side++) {
        PFMT_TRY(pfmt_operand_open(&self->operands[side], paths[side], contents[side], choice,
                                   &self->job, self->error));
        self->operands[side].key = side ? options->after_key : options->before_key;
    }
    PFMT_TRY(check_comparable(self));
    PFMT_TRY(compare_parts(self));
    PFMT_TRY(compare_by_path(self));
    PFMT_TRY(compare_one_sided(self, true));
    PFMT_TRY(compare_one_sided(self, false));
    return check_result(self, &choice);
}

static pfmt_status run(pfmt_diff **out, const char *const paths[2],
                       const pfmt_input *const contents[2], const pfmt_diff_options *options,
                       const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_diff_options chosen;
    diff_state self = {.error = error};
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
    return diff->kind;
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
    pfmt_arena_release(&diff->arena);
    free(diff);
}

const char *pfmt_change_kind_name(pfmt_change_kind kind)
{
    static const char *const names[] = {"same",     "kcr",        "quantization", "retyped",
                                        "sparse",   "structured", "continuous",   "hidden",
                                        "reshaped", "added",      "removed"};
    return kind < PFMT_COUNT_OF(names) ? names[kind] : NULL;
}
