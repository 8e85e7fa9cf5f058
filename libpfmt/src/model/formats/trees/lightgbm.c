/*
 * LightGBM's text: a header, and for each tree some lines of numbers.
 *
 * Where a file can name code, another file or a pickle, in Booster(model_file=...) (LightGBM 4.7):
 * nowhere. Its parameters record the files and machines of its training, which loading and
 * predicting do not open. A "parser" section selects among the classes that the program has.
 */
#include "core/base/cursor.h"
#include "core/base/json.h"
#include "model/formats/table.h"
#include "model/formats/trees/trees.h"

#define MAX_LINE_SIZE (16 * PFMT_MIB)

enum {
    LEFT,
    RIGHT,
    LEAVES,
    ARRAY_COUNT
};
static const char *const keys[ARRAY_COUNT] = {"left_child=", "right_child=", "leaf_value="};

typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    pfmt_cursor text;
    json_t *arrays[ARRAY_COUNT]; /* of the current tree */
    size_t tree_count;
} model;

static bool has_signature(pfmt_file_head head)
{
    pfmt_cursor text = {head.bytes};
    const pfmt_bytes kind = pfmt_cursor_line(&text);
    /* The first releases wrote no version. */
    return (pfmt_bytes_equal(kind, "tree") || pfmt_bytes_equal(kind, "tree\r")) &&
           (pfmt_bytes_start_with(text.rest, "version=v") ||
            pfmt_bytes_start_with(text.rest, "num_class="));
}

/* Reads the numbers as JSON, because strtod would follow the program's locale. */
static pfmt_status parse_numbers(json_t **out, const model *self, pfmt_bytes line)
{
    pfmt_error *error = self->auditor->error;
    if (line.size > MAX_LINE_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "a line of a tree is longer than 16 MiB");
    uint8_t *text = pfmt_allocate(line.size + 2, 1);
    if (!text)
        return pfmt_fail_memory(error);
    text[0] = '[';
    for (size_t at = 0; at < line.size; at++)
        text[at + 1] = line.data[at] == ' ' ? ',' : line.data[at];
    text[line.size + 1] = ']';
    json_decref(*out);
    const pfmt_status status = pfmt_json_parse(out, (pfmt_bytes){text, line.size + 2}, error);
    free(text);
    return status == PFMT_ERR_MALFORMED
               ? pfmt_fail(error, status, "tree %zu holds something that is no finite number",
                           self->tree_count - 1)
               : status;
}

/* A child is a node's index or, for a leaf, the complement of the leaf's index. */
static pfmt_status end_tree(model *self)
{
    const size_t count = json_array_size(self->arrays[LEAVES]);
    for (int side = LEFT; self->tree_count > 0 && side <= RIGHT; side++)
        PFMT_TRY(pfmt_trees_check_children(self->auditor, self->arrays[side], count - 1,
                                           -(json_int_t)count));
    PFMT_TRY(pfmt_trees_add_leaves(self->auditor, self->checkpoint, self->arrays[LEAVES], NULL));
    json_array_clear(self->arrays[LEAVES]);
    self->tree_count++;
    return PFMT_OK;
}

static bool has_more(const model *self, const char *text)
{
    return memmem(self->text.rest.data, self->text.rest.size, text, strlen(text)) != NULL;
}

static pfmt_status read_trees(model *self)
{
    for (bool has_ended = false; !has_ended;) {
        pfmt_cursor line = {pfmt_cursor_line(&self->text)};
        if (self->text.overrun)
            return pfmt_fail_flaw(self->auditor->error, PFMT_FLAW_TRUNCATED, "",
                                  "it ends among its trees");
        /* Old releases go from the last tree straight to the importances. */
        has_ended = pfmt_bytes_start_with(line.rest, "end of trees") ||
                    pfmt_bytes_start_with(line.rest, "feature importances:");
        if (has_ended || pfmt_bytes_start_with(line.rest, "Tree="))
            PFMT_TRY(end_tree(self));
        for (int index = 0; self->tree_count > 0 && index < ARRAY_COUNT; index++) {
            if (!pfmt_bytes_start_with(line.rest, keys[index]))
                continue;
            pfmt_cursor_until(&line, '=');
            PFMT_TRY(parse_numbers(&self->arrays[index], self, line.rest));
        }
    }
    if (has_more(self, "\nparameters:") && !has_more(self, "\nend of parameters"))
        return pfmt_fail_flaw(self->auditor->error, PFMT_FLAW_TRUNCATED, "",
                              "it ends among its parameters");
    return pfmt_trees_finish(self->auditor, self->checkpoint);
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    uint8_t *text;
    PFMT_TRY(pfmt_trees_load(&text, auditor));
    model self = {auditor, checkpoint, {{text, auditor->input->size}}};
    const pfmt_status status = read_trees(&self);
    for (int index = 0; index < ARRAY_COUNT; index++)
        json_decref(self.arrays[index]);
    free(text);
    return status;
}

const pfmt_format pfmt_format_lightgbm = {
    .name = "lightgbm",
    .content = PFMT_HOLDS_TENSORS,
    .has_signature = has_signature,
    .audit = audit,
};
