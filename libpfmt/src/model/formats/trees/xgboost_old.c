/*
 * XGBoost's own binary form, which was the default up to version 2.0: the library's C structs, one
 * after another. Only some versions put "binf" before them.
 *
 * Where a file can name code, another file or a pickle, in Booster.load_model (XGBoost 0.90 to
 * 2.1): nowhere, as in xgboost.c.
 */
#include "core/base/cursor.h"
#include "model/formats/table.h"
#include "model/formats/trees/trees.h"

#define MAGIC "binf"

/* The sizes of the structs, and where each has the 32-bit fields that are read here. */
enum {
    LEARNER_SIZE = 136,
    LEARNER_HAS_ATTRIBUTES = 12,
    LEARNER_HAS_METRICS = 16,
    LEARNER_MAJOR_VERSION = 20,
    LINEAR_SIZE = 136,
    FOREST_SIZE = 160,
    FOREST_TREE_COUNT = 0,
    TREE_SIZE = 148,
    TREE_NODE_COUNT = 4,
    NODE_SIZE = 20,
    NODE_LEFT = 4,
    NODE_RIGHT = 8,
    NODE_VALUE = 16,
    NODE_STATISTICS_SIZE = 16,
};

#define NO_CHILD UINT32_MAX

typedef struct {
    pfmt_bytes learner;
    pfmt_bytes objective;
    pfmt_bytes booster;
} header;

typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    pfmt_cursor bytes;
} model;

/* A struct that was cut off is empty, and its fields are 0. */
static uint64_t field_of(pfmt_bytes record, size_t offset)
{
    return record.size > 0 ? pfmt_load_le(record.data + offset, 4) : 0;
}

static header take_header(pfmt_cursor *bytes)
{
    pfmt_cursor_take(bytes, pfmt_bytes_start_with(bytes->rest, MAGIC) ? strlen(MAGIC) : 0);
    header found = {pfmt_cursor_take(bytes, LEARNER_SIZE)};
    found.objective = pfmt_cursor_counted(bytes, 8);
    found.booster = pfmt_cursor_counted(bytes, 8);
    return found;
}

static bool has_signature(pfmt_file_head head)
{
    const pfmt_bytes booster = take_header(&(pfmt_cursor){head.bytes}).booster;
    return pfmt_bytes_equal(booster, "gbtree") || pfmt_bytes_equal(booster, "dart") ||
           pfmt_bytes_equal(booster, "gblinear");
}

static pfmt_status take_floats(model *self, const char *name)
{
    const uint64_t count = pfmt_min(pfmt_cursor_integer(&self->bytes, 8), UINT32_MAX);
    const pfmt_input *input = self->auditor->input;
    const pfmt_place place = {input, input->size - self->bytes.rest.size};
    const pfmt_bytes floats = pfmt_cursor_take(&self->bytes, count * sizeof(float));
    return floats.size == 0 ? PFMT_OK
                            : pfmt_auditor_add_tensor(self->auditor, self->checkpoint,
                                                      (pfmt_tensor){name, PFMT_F32, 1, {count}},
                                                      place, floats.size);
}

static pfmt_status take_tree(model *self)
{
    pfmt_error *error = self->auditor->error;
    const uint64_t count = field_of(pfmt_cursor_take(&self->bytes, TREE_SIZE), TREE_NODE_COUNT);
    pfmt_cursor nodes = {pfmt_cursor_take(&self->bytes, count * NODE_SIZE)};
    pfmt_cursor_take(&self->bytes, count * NODE_STATISTICS_SIZE);
    if (self->bytes.overrun)
        return PFMT_OK;
    double *leaves = pfmt_allocate(count, sizeof *leaves);
    if (!leaves)
        return pfmt_fail_memory(error);
    size_t leaf_count = 0;
    bool is_valid = count > 0;
    while (nodes.rest.size > 0) {
        const pfmt_bytes node = pfmt_cursor_take(&nodes, NODE_SIZE);
        if (field_of(node, NODE_LEFT) == NO_CHILD)
            leaves[leaf_count++] = pfmt_element_value(PFMT_F32, field_of(node, NODE_VALUE));
        else
            is_valid &= field_of(node, NODE_LEFT) < count && field_of(node, NODE_RIGHT) < count;
    }
    const pfmt_bytes values = {(const uint8_t *)leaves, leaf_count * sizeof *leaves};
    const pfmt_status status = is_valid
                                   ? pfmt_spill_append(&self->checkpoint->spill, values, error)
                                   : pfmt_fail(error, PFMT_ERR_MALFORMED,
                                               "a tree lacks nodes, or a branch leads out of it");
    free(leaves);
    return status;
}

static pfmt_status take_booster(model *self, pfmt_bytes kind)
{
    if (pfmt_bytes_equal(kind, "gblinear")) {
        pfmt_cursor_take(&self->bytes, LINEAR_SIZE);
        return take_floats(self, "weights");
    }
    const uint64_t count = field_of(pfmt_cursor_take(&self->bytes, FOREST_SIZE), FOREST_TREE_COUNT);
    for (uint64_t left = count; left > 0 && !self->bytes.overrun; left--)
        PFMT_TRY(take_tree(self));
    pfmt_cursor_take(&self->bytes, count * sizeof(int32_t)); /* the class of each tree */
    if (pfmt_bytes_equal(kind, "dart") && count > 0)
        PFMT_TRY(take_floats(self, "weight_drop"));
    return pfmt_trees_finish(self->auditor, self->checkpoint);
}

/* Skips a list in which each item has `strings_per_item` strings. */
static void skip_list(pfmt_cursor *bytes, unsigned strings_per_item)
{
    for (uint64_t left = pfmt_cursor_integer(bytes, 8); left > 0 && !bytes->overrun; left--)
        for (unsigned index = 0; index < strings_per_item; index++)
            pfmt_cursor_counted(bytes, 8);
}

static pfmt_status take_model(model *self)
{
    pfmt_cursor *bytes = &self->bytes;
    const header found = take_header(bytes);
    PFMT_TRY(take_booster(self, found.booster));
    if (field_of(found.learner, LEARNER_HAS_ATTRIBUTES))
        skip_list(bytes, 2);
    /* Version 1.0 moved these two into the attributes, but kept the flag for the metrics. */
    if (bytes->rest.size > 0 && pfmt_bytes_equal(found.objective, "count:poisson"))
        pfmt_cursor_counted(bytes, 8);
    if (field_of(found.learner, LEARNER_HAS_METRICS) &&
        (bytes->rest.size > 0 || field_of(found.learner, LEARNER_MAJOR_VERSION) == 0))
        skip_list(bytes, 1);
    if (bytes->overrun)
        return pfmt_fail_flaw(self->auditor->error, PFMT_FLAW_TRUNCATED, "", "it is cut short");
    return bytes->rest.size == 0 ? PFMT_OK
                                 : pfmt_fail_flaw(self->auditor->error, PFMT_FLAW_STRAY_BYTES, "",
                                                  "other bytes follow the model");
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    uint8_t *bytes;
    PFMT_TRY(pfmt_trees_load(&bytes, auditor));
    const pfmt_status status =
        take_model(&(model){auditor, checkpoint, {{bytes, auditor->input->size}}});
    free(bytes);
    return status;
}

/* Its usual endings, such as .model, .bin and .bst, are those of many other files too. */
const pfmt_format pfmt_format_xgboost_old = {
    .name = "xgboost",
    .content = PFMT_HOLDS_TENSORS,
    .has_signature = has_signature,
    .audit = audit,
};
