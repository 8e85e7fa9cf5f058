#include "review/diff/file_pair.h"

#include "model/source/onnx_digest.h"
#include "review/diff/file_bytes.h"
#include "review/diff/tensor_pairs.h"
#include "review/diff/value_text.h"

#include <stdio.h>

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
static pfmt_status add_change(pfmt_diff_state *self, pfmt_change *change, const char *part)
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
static pfmt_status add_non_tensor_change(pfmt_diff_state *self, const file_pair *pair,
                                         const char *name, const char *summary)
{
    const pfmt_tensor bytes = {name, PFMT_U8, 1};
    pfmt_change change = {!pair->files[0]   ? PFMT_CHANGE_ADDED
                          : !pair->files[1] ? PFMT_CHANGE_REMOVED
                                            : PFMT_CHANGE_CONTINUOUS,
                          pair->files[0] ? &bytes : NULL, pair->files[1] ? &bytes : NULL,
                          .summary = summary};
    return add_change(self, &change, pair->part);
}

static void note_uncompared(pfmt_diff_state *self, const char *path, const char *member)
{
    char name[2 * PFMT_MAX_SHOWN_SIZE];
    snprintf(name, sizeof name, "%.40s%s%.60s", member ? member : "", member ? " in " : "", path);
    pfmt_name_list_add(&self->uncompared, pfmt_bytes_of(name));
}

static pfmt_content_file content_of(const pfmt_diff_state *self, const file_pair *pair)
{
    return (pfmt_content_file){&self->diff->content,
                               pair->files[pair->files[1] != NULL]->path,
                               {self->operands[0].is_hardened && !self->operands[1].is_hardened,
                                self->operands[1].is_hardened && !self->operands[0].is_hardened},
                               self->error};
}

/* Records that only `side` has the named part of a file. */
static pfmt_status add_one_sided(pfmt_diff_state *self, const file_pair *pair, int side,
                                 const char *key, const char *what)
{
    pfmt_content_file file = content_of(self, pair);
    pfmt_short_text name = {0};
    char message[64];
    file.name = pair->files[side]->path;
    pfmt_key_text_add_name(&name, key);
    snprintf(message, sizeof message, "%s %s", side ? "added," : "removed, was", what);
    return pfmt_content_add(&file, side ? PFMT_CHANGE_ADDED : PFMT_CHANGE_REMOVED, name.text,
                            message);
}

static pfmt_status compare_bytes(bool *are_equal, pfmt_diff_state *self, const file_pair *pair)
{
    const pfmt_tree *const trees[] = {&self->operands[0].model.tree, &self->operands[1].model.tree};
    *are_equal = false;
    if (!pair->files[0] || !pair->files[1] || pair->files[0]->stored || pair->files[1]->stored)
        return PFMT_OK;
    return pfmt_files_equal(are_equal, trees,
                            (const char *const[]){pair->files[0]->path, pair->files[1]->path},
                            &self->job, self->error);
}

static pfmt_status open_sides(pfmt_diff_state *self, file_pair *pair)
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
 * An extra state dict on only one side, such as averaged weights, is one change of content, or
 * with `weights_only` is listed as not compared. Its tensors do not count as added or removed.
 */
static pfmt_status add_tensor_changes(pfmt_diff_state *self, file_pair *pair)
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
        } else if (one_sided->beside != noted && !self->weights_only) {
            PFMT_TRY(add_one_sided(self, pair, side, noted = one_sided->beside, "tensor data"));
        } else if (one_sided->beside != noted && one_sided->tensor.count > 1) {
            note_uncompared(self, pair->files[side]->path, noted = one_sided->beside);
        }
    }
    return PFMT_OK;
}

/* Objects that are no tensors can hold weights. Without properties, only equal files agree. */
static pfmt_status check_unlisted(pfmt_diff_state *self, const file_pair *pair)
{
    for (int side = 0; side < 2; side++) {
        const pfmt_checkpoint *checkpoint = &pair->sides[side].source.checkpoint;
        bool are_equal;
        if (checkpoint->unlisted.count == 0 ||
            (checkpoint->properties && !checkpoint->lacks_properties))
            continue;
        PFMT_TRY(compare_bytes(&are_equal, self, pair));
        if (are_equal)
            break;
        note_uncompared(self, pair->files[side]->path, checkpoint->unlisted.text);
    }
    return PFMT_OK;
}

static pfmt_status compare_digests(bool *are_equal, pfmt_diff_state *self, const file_pair *pair,
                                   pfmt_onnx_scope scope)
{
    pfmt_digest digests[2];
    for (int side = 0; side < 2; side++)
        PFMT_TRY(pfmt_onnx_digest(&digests[side], &pair->sides[side].source, scope, &self->job,
                                  self->error));
    *are_equal = pfmt_digest_equal(&digests[0], &digests[1]);
    return PFMT_OK;
}

/* An ONNX graph counts as weights, because it holds constants. */
static pfmt_status compare_graphs(pfmt_diff_state *self, const file_pair *pair)
{
    const pfmt_content_file file = content_of(self, pair);
    bool are_equal;
    self->compared_count++;
    PFMT_TRY(compare_digests(&are_equal, self, pair, PFMT_ONNX_COMPUTATION));
    if (!are_equal)
        return add_non_tensor_change(self, pair, "(graph)",
                                     "its nodes, or the constants within them, differ");
    if (self->weights_only || !json_equal(pair->sides[0].properties, pair->sides[1].properties))
        return PFMT_OK;
    PFMT_TRY(compare_digests(&are_equal, self, pair, PFMT_ONNX_WITH_NOTES));
    return are_equal ? PFMT_OK
                     : pfmt_content_add(&file, PFMT_CHANGE_CONTENT, "(graph)",
                                        "changed in its names, notes, versions or inferred shapes");
}

/* What lies outside the listed tensors can be a graph or a setting, but also further weights. */
static pfmt_status compare_remainders(pfmt_diff_state *self, const file_pair *pair, int side)
{
    const pfmt_content_file file = content_of(self, pair);
    const char *key;
    json_t *digest;
    json_object_foreach (pair->sides[side].source.remainder, key, digest) {
        const json_t *twin = json_object_get(pair->sides[!side].source.remainder, key);
        self->compared_count++;
        if (twin && (side == 1 || json_equal(digest, twin)))
            continue;
        if (self->weights_only)
            note_uncompared(self, pair->files[side]->path, key);
        else
            PFMT_TRY(twin ? pfmt_content_add(&file, PFMT_CHANGE_CONTENT, key, "changed")
                          : add_one_sided(self, pair, side, key, "other data"));
    }
    return PFMT_OK;
}

static pfmt_status compare_beside_tensors(pfmt_diff_state *self, const file_pair *pair)
{
    const pfmt_operand_tensors *sides = pair->sides;
    const pfmt_content_file file = content_of(self, pair);
    const int graph_side = sides[1].source.onnx.model != NULL;
    if (!self->weights_only)
        PFMT_TRY(pfmt_content_compare(&file, sides[0].properties, sides[1].properties));
    for (int side = 0; side < 2; side++)
        PFMT_TRY(compare_remainders(self, pair, side));
    if (!sides[graph_side].source.onnx.model)
        return PFMT_OK;
    if (sides[!graph_side].source.onnx.model)
        return compare_graphs(self, pair);
    if (!self->weights_only)
        return add_one_sided(self, pair, graph_side, "(graph)", "an ONNX graph");
    pfmt_job_notice(&self->job, "the graph of %s has none to be compared with",
                    pair->files[graph_side]->path);
    return PFMT_OK;
}

static pfmt_status compare_opened(pfmt_diff_state *self, file_pair *pair)
{
    for (int side = 0; side < 2; side++) {
        const pfmt_tree *read = &pair->sides[side].source.tree;
        for (size_t index = 0; index < read->file_count; index++)
            pfmt_operand_cover(&self->operands[side], read->files[index].name);
    }
    PFMT_TRY(pfmt_tensor_pairs_compare(&pair->tensors, pair->sides, &self->job, self->error));
    PFMT_TRY(add_tensor_changes(self, pair));
    PFMT_TRY(check_unlisted(self, pair));
    return pair->files[0] && pair->files[1] ? compare_beside_tensors(self, pair) : PFMT_OK;
}

static pfmt_status compare_unreadable(pfmt_diff_state *self, const file_pair *pair)
{
    bool are_equal;
    for (int side = 0; side < 2; side++)
        if (pair->files[side])
            pfmt_operand_cover(&self->operands[side], pair->files[side]->path);
    PFMT_TRY(compare_bytes(&are_equal, self, pair));
    self->compared_count++;
    return are_equal ? PFMT_OK
                     : add_non_tensor_change(self, pair, "(file)",
                                             pair->files[0] && pair->files[1]
                                                 ? "its bytes differ, and cannot be read as tensors"
                                                 : "it cannot be read as tensors");
}

pfmt_status pfmt_file_pair_compare(pfmt_diff_state *self, pfmt_weights_file *before,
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
    /* A file on one side shows as its tensors, so one that lists none must show as a file. */
    const pfmt_operand_tensors *lone = &pair.sides[!before];
    const bool would_not_show = !(before && after) && lone->source.remainder && !lone->list.count;
    if (status == PFMT_OK)
        status = would_not_show ? compare_unreadable(self, &pair) : compare_opened(self, &pair);
    else if (!is_network && (pfmt_is_input_error(status) || status == PFMT_ERR_USAGE))
        status = compare_unreadable(self, &pair);
    close_pair(&pair);
    return status;
}

/*
 * Whether both files hold the same tensors. A tied tensor may be missing on one side, because
 * safetensors cannot tie tensors and omits the duplicate.
 */
static bool have_same_tensors(const file_pair *pair)
{
    bool is_same = true;
    for (const pfmt_operand_tensors *side = pair->sides; side < pair->sides + 2; side++)
        is_same &= side->source.checkpoint.unlisted.count == 0 && !side->source.remainder;
    for (size_t index = 0; index < pair->tensors.count; index++) {
        const pfmt_values *one_sided = find_one_sided(pair, &pair->tensors.pairs[index]);
        is_same &= one_sided ? one_sided->is_tied
                             : pair->tensors.pairs[index].change.kind == PFMT_CHANGE_NONE;
    }
    return is_same;
}

pfmt_status pfmt_file_pair_check_copy(pfmt_diff_state *self, int side, pfmt_weights_file *file,
                                      pfmt_weights_file *original)
{
    file_pair pair = {0};
    bool is_same = false;
    pfmt_status status = PFMT_OK;
    pair.files[side] = file;
    pair.files[!side] = original;
    if (original && self->diff->kind == PFMT_CHANGE_NONE && self->uncompared.count == 0) {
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
