/*
 * XGBoost's models, as JSON or as its binary twin, UBJSON. The trees are parsed one at a time,
 * because all of them at once would take many times the file's size.
 *
 * Where a file can name code, another file or a pickle, in Booster.load_model (XGBoost 3.2):
 * nowhere. Its booster, objective and metrics select among the library's own, and scikit-learn's
 * wrapper reads its attribute as JSON.
 */
#include "core/base/cursor.h"
#include "core/base/json.h"
#include "model/formats/syntax/config.h"
#include "model/formats/table.h"
#include "model/formats/trees/trees.h"

#include <math.h>

#define MAX_DEPTH 64
#define MAX_VALUES 8000000 /* in one tree, or around the trees */
#define MAX_TEXT_SIZE (64 * PFMT_MIB)

typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    pfmt_cursor bytes;
    size_t value_count;
} model;

static pfmt_status fail_damaged(const model *self)
{
    return self->bytes.overrun
               ? pfmt_fail_flaw(self->auditor->error, PFMT_FLAW_TRUNCATED, "", "it is cut short")
               : pfmt_fail(self->auditor->error, PFMT_ERR_MALFORMED,
                           "it is damaged, or is not as XGBoost writes it");
}

/* A leaf keeps its value in place of a split's condition. A tree with several outputs numbers its
 * leaves on the right. */
static pfmt_status check_tree(const model *self, const json_t *tree)
{
    const json_t *left = json_object_get(tree, "left_children"),
                 *values = json_object_get(tree, "split_conditions");
    const json_t *outputs = json_object_get(tree, "leaf_weights");
    if (json_array_size(values) == 0)
        return fail_damaged(self);
    PFMT_TRY(pfmt_trees_check_children(self->auditor, left, json_array_size(values), -1));
    PFMT_TRY(pfmt_trees_check_children(self->auditor, json_object_get(tree, "right_children"),
                                       json_array_size(values), -1));
    return pfmt_trees_add_leaves(self->auditor, self->checkpoint, outputs ? outputs : values,
                                 outputs ? NULL : left);
}

/* A linear booster has weights in place of trees. */
static pfmt_status check_rest(const model *self, const json_t *root)
{
    const json_t *booster = json_object_get(json_object_get(root, "learner"), "gradient_booster");
    if (!booster)
        return fail_damaged(self);
    PFMT_TRY(pfmt_trees_add_leaves(self->auditor, self->checkpoint,
                                   json_object_get(json_object_get(booster, "model"), "weights"),
                                   NULL));
    return pfmt_trees_finish(self->auditor, self->checkpoint);
}

static bool accept(pfmt_cursor *cursor, char mark)
{
    const bool is_next =
        cursor->rest.size > 0 && !cursor->overrun && cursor->rest.data[0] == (uint8_t)mark;
    pfmt_cursor_take(cursor, is_next);
    return is_next;
}

/* UBJSON's numbers are big-endian. Returns false for a type that is no integer. */
static bool take_integer(int64_t *value, pfmt_cursor *cursor, uint64_t type)
{
    const unsigned width = type == 'i' || type == 'U' ? 1
                           : type == 'I'              ? 2
                           : type == 'l'              ? 4
                           : type == 'L'              ? 8
                                                      : 0;
    if (width == 0)
        return false;
    const uint64_t bits = __builtin_bswap64(pfmt_cursor_integer(cursor, width));
    *value = type == 'U' ? (int64_t)(bits >> 56) : (int64_t)bits >> (64 - 8 * width);
    return !cursor->overrun;
}

static bool take_length(int64_t *length, pfmt_cursor *cursor)
{
    return take_integer(length, cursor, pfmt_cursor_integer(cursor, 1)) && *length >= 0;
}

static json_t *take_float(pfmt_cursor *cursor, bool is_double)
{
    const uint64_t bits = __builtin_bswap64(pfmt_cursor_integer(cursor, is_double ? 8 : 4));
    const union {
        uint64_t bits;
        double wide;
        float narrow;
    } number = {is_double ? bits : bits >> 32};
    const double value = is_double ? number.wide : number.narrow;
    return isfinite(value) ? json_real(value) : json_null();
}

static pfmt_status take_value(json_t **out, model *self, uint64_t type, unsigned depth);

static pfmt_status take_items(json_t *array, model *self, bool are_trees, unsigned depth)
{
    pfmt_cursor *bytes = &self->bytes;
    const uint64_t type = accept(bytes, '$') ? pfmt_cursor_integer(bytes, 1) : 0;
    int64_t count = -1;
    if (accept(bytes, '#') && !take_length(&count, bytes))
        return fail_damaged(self);
    if (count > MAX_VALUES)
        return pfmt_fail(self->auditor->error, PFMT_ERR_LIMIT,
                         "it has an array of more than %d values", MAX_VALUES);
    while (count < 0 ? !accept(bytes, ']') : count-- > 0) {
        const size_t value_count = self->value_count;
        json_t *item = NULL;
        pfmt_status status = take_value(
            &item, self,
            type && strchr("iUIlLdD", (int)type) ? type : pfmt_cursor_integer(bytes, 1), depth + 1);
        if (status == PFMT_OK)
            status = are_trees ? check_tree(self, item)
                               : pfmt_json_append(array, json_incref(item), self->auditor->error);
        self->value_count = are_trees ? value_count : self->value_count;
        json_decref(item);
        PFMT_TRY(status);
    }
    return PFMT_OK;
}

static pfmt_status set_member(json_t *object, const model *self, pfmt_bytes key, json_t *member)
{
    if (key.size > 0 && memchr(key.data, '\0', key.size))
        return fail_damaged(self);
    char *name = strndup(key.size > 0 ? (const char *)key.data : "", key.size);
    const bool is_set = name && json_object_set_nocheck(object, name, member) == 0;
    free(name);
    return is_set ? PFMT_OK : pfmt_fail_memory(self->auditor->error);
}

static pfmt_status take_members(json_t *object, model *self, unsigned depth)
{
    while (!accept(&self->bytes, '}')) {
        int64_t length;
        json_t *member = NULL;
        if (!take_length(&length, &self->bytes))
            return fail_damaged(self);
        const pfmt_bytes key = pfmt_cursor_take(&self->bytes, (uint64_t)length);
        pfmt_status status =
            pfmt_bytes_equal(key, "trees") && accept(&self->bytes, '[')
                ? take_items(NULL, self, true, depth + 1)
                : take_value(&member, self, pfmt_cursor_integer(&self->bytes, 1), depth + 1);
        if (status == PFMT_OK && member)
            status = set_member(object, self, key, member);
        json_decref(member);
        PFMT_TRY(status);
    }
    return PFMT_OK;
}

/* The caller releases `out`, even after a failure. No string's text is needed, so each becomes
 * null. */
static pfmt_status take_value(json_t **out, model *self, uint64_t type, unsigned depth)
{
    int64_t number;
    if (depth > MAX_DEPTH || ++self->value_count > MAX_VALUES)
        return pfmt_fail(self->auditor->error, PFMT_ERR_LIMIT,
                         "it nests deeper than %d, or has a tree of more than %d values", MAX_DEPTH,
                         MAX_VALUES);
    if (type == '{' || type == '[') {
        *out = type == '{' ? json_object() : json_array();
    } else if (type == 'd' || type == 'D') {
        *out = take_float(&self->bytes, type == 'D');
    } else if (take_integer(&number, &self->bytes, type)) {
        *out = json_integer(number);
    } else if (type == 'S' ? take_length(&number, &self->bytes)
                           : type == 'Z' || type == 'T' || type == 'F') {
        pfmt_cursor_take(&self->bytes, type == 'S' ? (uint64_t)number : 0);
        *out = json_null();
    } else {
        return fail_damaged(self);
    }
    if (!*out)
        return pfmt_fail_memory(self->auditor->error);
    return self->bytes.overrun ? fail_damaged(self)
           : type == '{'       ? take_members(*out, self, depth)
           : type == '['       ? take_items(*out, self, false, depth)
                               : PFMT_OK;
}

static pfmt_status audit_binary(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    uint8_t *bytes;
    json_t *root = NULL;
    PFMT_TRY(pfmt_trees_load(&bytes, auditor));
    model self = {auditor, checkpoint, {{bytes, auditor->input->size}}};
    pfmt_status status = take_value(&root, &self, pfmt_cursor_integer(&self.bytes, 1), 0);
    if (status == PFMT_OK)
        status = self.bytes.rest.size == 0 ? check_rest(&self, root)
                                           : pfmt_fail_flaw(auditor->error, PFMT_FLAW_STRAY_BYTES,
                                                            "", "other bytes follow the model");
    json_decref(root);
    free(bytes);
    return status;
}

static void skip_any(pfmt_cursor *cursor, const char *characters)
{
    while (cursor->rest.size > 0 && cursor->rest.data[0] &&
           strchr(characters, cursor->rest.data[0]))
        pfmt_cursor_take(cursor, 1);
}

/* No string in a tree has a brace, so counting them finds its end before it is parsed. */
static pfmt_status take_text_tree(json_t **out, model *self)
{
    const pfmt_bytes rest = self->bytes.rest;
    size_t size = 0;
    for (ptrdiff_t depth = 0; size == 0 || depth > 0; size++) {
        self->bytes.overrun = size == rest.size;
        if (self->bytes.overrun)
            return fail_damaged(self);
        if (size == MAX_TEXT_SIZE)
            return pfmt_fail(self->auditor->error, PFMT_ERR_LIMIT, "a tree is larger than 64 MiB");
        depth += (rest.data[size] == '{') - (rest.data[size] == '}');
    }
    return pfmt_config_parse_text(out, pfmt_cursor_take(&self->bytes, size), self->auditor->error);
}

/* Checks the trees at the cursor, and leaves it at the bracket that ends them. */
static pfmt_status take_text_trees(model *self)
{
    for (skip_any(&self->bytes, " \t\r\n"); !pfmt_bytes_start_with(self->bytes.rest, "]");
         skip_any(&self->bytes, " \t\r\n,")) {
        json_t *tree;
        PFMT_TRY(take_text_tree(&tree, self));
        const pfmt_status status = check_tree(self, tree);
        json_decref(tree);
        PFMT_TRY(status);
    }
    return PFMT_OK;
}

/* Checks the trees and cuts them out of the text. */
static pfmt_status remove_trees(model *self, uint8_t *text, size_t *size)
{
    uint8_t *key = text;
    for (; (key = memmem(key, *size - (size_t)(key - text), "\"trees\"", strlen("\"trees\""))) !=
           NULL;
         key++) {
        self->bytes = (pfmt_cursor){{key, *size - (size_t)(key - text)}};
        pfmt_cursor_take(&self->bytes, strlen("\"trees\""));
        skip_any(&self->bytes, " \t\r\n:");
        if (accept(&self->bytes, '['))
            break;
    }
    if (!key)
        return PFMT_OK;
    uint8_t *start = text + (*size - self->bytes.rest.size);
    PFMT_TRY(take_text_trees(self));
    memmove(start, self->bytes.rest.data, self->bytes.rest.size);
    *size = (size_t)(start - text) + self->bytes.rest.size;
    return PFMT_OK;
}

static pfmt_status audit_json(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    uint8_t *text;
    size_t size = auditor->input->size;
    json_t *root = NULL;
    model self = {auditor, checkpoint};
    PFMT_TRY(pfmt_trees_load(&text, auditor));
    pfmt_status status = remove_trees(&self, text, &size);
    if (status == PFMT_OK)
        status = pfmt_config_parse_text(&root, (pfmt_bytes){text, size}, auditor->error);
    /* It may lie under the name of another loader's config. */
    if (status == PFMT_OK)
        status = auditor->check(auditor, (pfmt_embedded){.config = root});
    if (status == PFMT_OK)
        status = check_rest(&self, root);
    json_decref(root);
    free(text);
    return status;
}

static bool has_binary_signature(pfmt_file_head head)
{
    static const char start[] = "{L\0\0\0\0\0\0\0\7learner{";
    return head.bytes.size >= sizeof start && memcmp(head.bytes.data, start, sizeof start - 1) == 0;
}

static pfmt_status detect_json(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    uint8_t start[64];
    pfmt_cursor cursor = {{start, sizeof start}};
    *matches = file->text.is_text && file->text.first == '{';
    if (*matches)
        PFMT_TRY(pfmt_input_read_padded(file->input, (pfmt_extent){0, sizeof start}, start, error));
    for (const char *const *word = (const char *const[]){"\"learner\"", "\"attributes\"", NULL};
         *matches && *word; word++) {
        skip_any(&cursor, " \t\r\n:{");
        *matches = pfmt_bytes_equal(pfmt_cursor_take(&cursor, strlen(*word)), *word);
    }
    return PFMT_OK;
}

const pfmt_format pfmt_format_xgboost_binary = {
    .name = "xgboost",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.ubj", PFMT_NAME_MODEL}),
    .has_signature = has_binary_signature,
    .audit = audit_binary,
};

const pfmt_format pfmt_format_xgboost_json = {
    .name = "xgboost",
    .content = PFMT_HOLDS_TENSORS,
    .detect = detect_json,
    .audit = audit_json,
};
