/*
 * CatBoost's models. A .cbm is a FlatBuffer with the trees, followed by the parts that turn
 * categories, text and embeddings into numbers. The JSON export has the same trees.
 *
 * A file has no place to name code, another file or a pickle, in load_model (CatBoost 1.2).
 */
#include "model/formats/base/word_list.h"
#include "model/formats/syntax/config.h"
#include "model/formats/syntax/flatbuffer.h"
#include "model/formats/table.h"
#include "model/formats/trees/trees.h"

#include <ctype.h>
#include <math.h>

#define SIGNATURE "CBM1"
#define VERSION "FlabuffersModel_v1" /* so spelt */
#define END_OF_TEXT_PART "___ILLEGAL_GUID"
#define MAX_TREE_DEPTH 31
#define MAX_JSON_SIZE (64 * PFMT_MIB)
#define BATCH 512

/* Field numbers from model.fbs. */
enum {
    CORE_VERSION = 0,
    CORE_TREES = 1,
    CORE_PARTS = 3,
    TREES_DIMENSION = 0,
    TREES_SPLITS = 1,
    TREES_SIZES = 2,
    TREES_VALUES = 8,
    TREES_WEIGHTS = 9,
    TREES_STEPS = 10,
    TREES_LEAF_INDICES = 11,
};

/* Collects the values of all leaves in the checkpoint's spill. */
typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    double held[BATCH];
    size_t held_count;
} leaves;

static pfmt_status flush(leaves *self)
{
    const pfmt_bytes bytes = {(const uint8_t *)self->held, self->held_count * sizeof *self->held};
    self->held_count = 0;
    return pfmt_spill_append(&self->checkpoint->spill, bytes, self->auditor->error);
}

/* In a deep tree, most leaves got no sample and are zero. Long runs of those are no damage. */
static pfmt_status add_leaf(leaves *self, double value, double weight)
{
    if (value != 0 || weight != 0)
        self->held[self->held_count++] = value;
    return self->held_count == BATCH ? flush(self) : PFMT_OK;
}

static pfmt_status finish(leaves *self)
{
    PFMT_TRY(flush(self));
    return pfmt_trees_finish(self->auditor, self->checkpoint);
}

static pfmt_status fail_tree(const pfmt_auditor *auditor)
{
    return pfmt_fail(auditor->error, PFMT_ERR_MALFORMED,
                     "a tree lacks leaves, or a branch leads out of it");
}

/* A symmetric tree has one split for each level, and its size is its depth. */
static bool has_whole_symmetric_trees(pfmt_flat *flat, uint64_t trees, uint64_t leaf_count)
{
    const pfmt_flat_vector sizes = pfmt_flat_numbers(flat, trees, TREES_SIZES, 4);
    uint64_t splits = 0, leaves_needed = 0;
    for (uint64_t index = 0; index < sizes.count && flat->status == PFMT_OK; index++) {
        const uint64_t depth = pfmt_flat_number_at(flat, sizes, index);
        if (depth > MAX_TREE_DEPTH)
            return false;
        splits += depth;
        leaves_needed += (uint64_t)1 << depth;
    }
    return splits == pfmt_flat_numbers(flat, trees, TREES_SPLITS, 4).count &&
           leaves_needed == leaf_count;
}

/* A node of any other tree has the distances to its two children. A distance of 0 is a leaf. */
static bool has_whole_nodes(pfmt_flat *flat, uint64_t trees, uint64_t value_count)
{
    const pfmt_flat_vector steps = pfmt_flat_numbers(flat, trees, TREES_STEPS, 4),
                           indices = pfmt_flat_numbers(flat, trees, TREES_LEAF_INDICES, 4);
    for (uint64_t node = 0; node < steps.count && flat->status == PFMT_OK; node++) {
        const uint64_t step = pfmt_flat_number_at(flat, steps, node);
        const uint64_t left = step & UINT16_MAX, right = step >> 16;
        if (node + pfmt_max(left, right) >= steps.count ||
            ((!left || !right) && pfmt_flat_number_at(flat, indices, node) >= value_count))
            return false;
    }
    return true;
}

/* A leaf has `dimension` values and one weight. A model can be stripped of its weights. */
static pfmt_status add_leaves(leaves *self, pfmt_flat_vector values, pfmt_flat_vector weights,
                              uint64_t dimension)
{
    const pfmt_auditor *auditor = self->auditor;
    double value[BATCH], weight[BATCH] = {0};
    for (uint64_t first = 0; first < values.count; first += BATCH) {
        const uint64_t count = pfmt_min(BATCH, values.count - first), leaf = first / dimension;
        const uint64_t leaf_count = (first + count - 1) / dimension - leaf + 1;
        PFMT_TRY(pfmt_input_read(auditor->input, (pfmt_extent){values.start + 8 * first, 8 * count},
                                 value, auditor->error));
        if (weights.count == values.count / dimension)
            PFMT_TRY(pfmt_input_read(auditor->input,
                                     (pfmt_extent){weights.start + 8 * leaf, 8 * leaf_count},
                                     weight, auditor->error));
        for (uint64_t index = 0; index < count; index++)
            PFMT_TRY(add_leaf(self, value[index], weight[(first + index) / dimension - leaf]));
    }
    return finish(self);
}

static pfmt_status check_trees(leaves *self, pfmt_flat *flat, uint64_t trees)
{
    const uint64_t dimension = pfmt_flat_integer(flat, trees, TREES_DIMENSION, 4);
    const pfmt_flat_vector values = pfmt_flat_numbers(flat, trees, TREES_VALUES, 8),
                           weights = pfmt_flat_numbers(flat, trees, TREES_WEIGHTS, 8);
    const bool is_whole = dimension > 0 && values.count % dimension == 0 &&
                          (pfmt_flat_numbers(flat, trees, TREES_STEPS, 4).count > 0
                               ? has_whole_nodes(flat, trees, values.count)
                               : has_whole_symmetric_trees(flat, trees, values.count / dimension));
    PFMT_TRY(flat->status);
    return is_whole ? add_leaves(self, values, weights, dimension) : fail_tree(self->auditor);
}

/* A size has 4 bytes. If they are all ones, 8 more follow. */
static uint64_t take_size(pfmt_flat *flat, uint64_t *offset)
{
    const uint64_t size = pfmt_flat_read(flat, *offset, 4);
    *offset += size == UINT32_MAX ? 12 : 4;
    return size == UINT32_MAX ? pfmt_flat_read(flat, *offset - 8, 8) : size;
}

static pfmt_extent take_block(pfmt_flat *flat, uint64_t *offset)
{
    const uint64_t size = take_size(flat, offset);
    const pfmt_extent block = {*offset, size};
    *offset += pfmt_flat_require_extent(flat, block) ? size : 0;
    return block;
}

/* The parts follow the core in the order of their names. Only the first kind states its size. */
static void check_parts(const pfmt_auditor *auditor, pfmt_flat *flat, uint64_t core,
                        uint64_t offset)
{
    pfmt_flat_vector parts = pfmt_flat_list(flat, core, CORE_PARTS);
    uint64_t index = 0;
    if (parts.count > 0 &&
        !strcmp(pfmt_flat_string_at(flat, parts, 0).text, "static_provider_v1")) {
        for (uint64_t count = take_size(flat, &offset); count > 0 && flat->status == PFMT_OK;
             count--)
            take_block(flat, &offset);
        index++;
    }
    if (index == parts.count) {
        if (offset < flat->input->size)
            PFMT_FLAT_TRY(flat, pfmt_fail_flaw(flat->error, PFMT_FLAW_STRAY_BYTES, "",
                                               "other bytes follow the model"));
        return;
    }
    const pfmt_flat_name next = pfmt_flat_string_at(flat, parts, index),
                         last = pfmt_flat_string_at(flat, parts, parts.count - 1);
    pfmt_flat_require(flat, pfmt_flat_has_mark(flat, offset, next.text), "a part of it is damaged");
    if (!strcmp(last.text, "text_process_v2") &&
        !pfmt_flat_has_mark(flat, flat->input->size - sizeof END_OF_TEXT_PART, END_OF_TEXT_PART))
        PFMT_FLAT_TRY(flat, pfmt_fail_flaw(flat->error, PFMT_FLAW_TRUNCATED,
                                           "download or copy it again", "it is cut short"));
    pfmt_auditor_add_finding(auditor, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_AT_BYTE(offset),
                             "what it has learnt about text or embeddings was not read");
}

static pfmt_status audit_binary(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    pfmt_flat flat = {auditor->input, auditor->error};
    leaves found = {auditor, checkpoint};
    uint64_t offset = strlen(SIGNATURE);
    const uint64_t core = pfmt_flat_root(&flat, take_block(&flat, &offset).offset);
    pfmt_flat_require(&flat, !strcmp(pfmt_flat_string(&flat, core, CORE_VERSION).text, VERSION),
                      "it is damaged, or is not as CatBoost writes it");
    PFMT_TRY(check_trees(&found, &flat, pfmt_flat_child(&flat, core, CORE_TREES)));
    check_parts(auditor, &flat, core, offset);
    return flat.status;
}

/* A value that is no number counts as NaN. */
static pfmt_status add_json_leaf(leaves *self, const json_t *value, const json_t *weight)
{
    return add_leaf(self, json_is_number(value) ? json_number_value(value) : NAN,
                    json_number_value(weight));
}

static pfmt_status check_symmetric_json(leaves *self, const json_t *tree)
{
    const json_t *values = json_object_get(tree, "leaf_values"),
                 *weights = json_object_get(tree, "leaf_weights");
    const size_t count = json_array_size(values),
                 depth = json_array_size(json_object_get(tree, "splits"));
    const size_t dimension = depth <= MAX_TREE_DEPTH ? count >> depth : 0;
    if (dimension == 0 || dimension << depth != count)
        return fail_tree(self->auditor);
    for (size_t index = 0; index < count; index++)
        PFMT_TRY(add_json_leaf(self, json_array_get(values, index),
                               json_array_get(weights, index / dimension)));
    return PFMT_OK;
}

/* The recursion is safe because the parser limits the nesting depth. */
static pfmt_status check_json_node(leaves *self, const json_t *node)
{
    const json_t *value = json_object_get(node, "value"), *weight = json_object_get(node, "weight");
    if (!json_is_object(node))
        return fail_tree(self->auditor);
    if (!value) {
        PFMT_TRY(check_json_node(self, json_object_get(node, "left")));
        return check_json_node(self, json_object_get(node, "right"));
    }
    for (size_t index = 0; index < json_array_size(value); index++)
        PFMT_TRY(add_json_leaf(self, json_array_get(value, index), weight));
    return json_is_array(value) ? PFMT_OK : add_json_leaf(self, value, weight);
}

static pfmt_status check_json(leaves *self, json_t *root)
{
    const json_t *symmetric = json_object_get(root, "oblivious_trees"),
                 *others = json_object_get(root, "trees");
    /* It may lie under the name of another loader's config. */
    PFMT_TRY(self->auditor->check(self->auditor, (pfmt_embedded){.config = root}));
    for (size_t index = 0; index < json_array_size(symmetric); index++)
        PFMT_TRY(check_symmetric_json(self, json_array_get(symmetric, index)));
    for (size_t index = 0; index < json_array_size(others); index++)
        PFMT_TRY(check_json_node(self, json_array_get(others, index)));
    return finish(self);
}

static pfmt_status audit_json(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    leaves found = {auditor, checkpoint};
    json_t *root;
    PFMT_TRY(pfmt_config_parse(&root, auditor->input, auditor->error));
    const pfmt_status status = check_json(&found, root);
    json_decref(root);
    return status;
}

static bool has_signature(pfmt_file_head head)
{
    /* The size is followed by the root's offset, which is small. That tells a model from text. */
    return pfmt_bytes_start_with(head.bytes, SIGNATURE) &&
           (pfmt_load_le(head.bytes.data + 4, 4) == UINT32_MAX ||
            pfmt_load_le(head.bytes.data + 10, 2) == 0);
}

/* CatBoost sorts its keys, so an export is known by its first words. A larger one counts as text.
 */
static pfmt_status detect_json(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    char start[256];
    size_t length = 0;
    *matches = false;
    if (!file->text.is_text || file->text.first != '{' || file->input->size > MAX_JSON_SIZE)
        return PFMT_OK;
    PFMT_TRY(pfmt_input_read_padded(file->input, (pfmt_extent){0, sizeof start - 1}, start, error));
    for (size_t index = 0; index < sizeof start - 1; index++)
        if (isalpha((uint8_t)start[index]) || start[index] == '_' || start[index] == ':')
            start[length++] = start[index];
    start[length] = '\0';
    *matches =
        pfmt_word_list_has("ctr_data:identifier:* features_info:float_features:borders:* "
                           "features_info:categorical_features:feature_*flat_feature_index:* ",
                           start);
    return PFMT_OK;
}

const pfmt_format pfmt_format_catboost = {
    .name = "catboost",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.cbm", PFMT_NAME_MODEL}),
    .has_signature = has_signature,
    .audit = audit_binary,
};

const pfmt_format pfmt_format_catboost_json = {
    .name = "catboost",
    .content = PFMT_HOLDS_TENSORS,
    .detect = detect_json,
    .audit = audit_json,
};
