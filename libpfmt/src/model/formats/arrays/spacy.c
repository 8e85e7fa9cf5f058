/*
 * The binary files of a spaCy pipeline, and DocBins: MessagePack, in which an array is a map of
 * "nd", "type", "shape" and "data". review/audit/spacy_config.c checks the pipeline's config.
 *
 * Where a file can name code, another file or a pickle, in spacy.load (spaCy 3.8, thinc 8 to 10):
 * - a model's "shims", which hold a PyTorch, TorchScript or Keras file: checked as files;
 * - spacy-transformers' shim, with a config, a tokenizer's arguments and the files of that
 *   tokenizer, which are written under their names: checked as a config and as files;
 * - an array of objects, which msgpack-numpy unpickles: scanned as a pickle;
 * - a layer's name and "attrs": not read, because the config alone decides which layers exist;
 * - nowhere in the tokenizer, the vocabulary, moves, trees, patterns, a knowledge base or a DocBin.
 */
#include "core/base/path.h"
#include "model/formats/base/name_pattern.h"
#include "model/formats/syntax/msgpack.h"
#include "model/formats/table.h"

#include <stdio.h>

#define MAX_NAME_SIZE 1024
#define MAX_SETTINGS 1000000

/* Without an auditor, a walk only tests whether the file is whole. */
typedef struct {
    pfmt_msgpack reader;
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    size_t setting_count, unseen_count;
    char name[MAX_NAME_SIZE + 1];
} walk;

/* Where a value stands. */
typedef struct {
    const char *key;    /* empty in an array */
    size_t name_length; /* of the path to it, which starts walk.name */
    unsigned depth;
    enum {
        IN_PIPELINE,
        IN_SHIM_LIST,
        IN_SHIM
    } area;
    json_t *settings; /* in a shim, the object that collects its settings */
} position;

/* What the members of a map say, if it is an array. */
typedef struct {
    bool has_mark, holds_objects;
    char type[8];
    pfmt_tensor tensor;
    pfmt_extent data;
} array_map;

static pfmt_status fail_damaged(const walk *self)
{
    return pfmt_fail(self->reader.error, PFMT_ERR_MALFORMED,
                     "its MessagePack is damaged, or is not as spaCy writes it");
}

static bool is_string(const mpack_token_t *token)
{
    return token->type == MPACK_TOKEN_STR || token->type == MPACK_TOKEN_BIN;
}

static pfmt_status add_array(walk *self, array_map *array)
{
    const pfmt_auditor *auditor = self->auditor;
    if (array->holds_objects || strchr(array->type, 'O'))
        return auditor->check(auditor, (pfmt_embedded){&(pfmt_pickle_search){
                                           PFMT_PICKLE_CERTAIN, array->data.offset, 1}});
    array->tensor.name = self->name;
    array->tensor.dtype = strcmp(array->type, "<f4") == 0   ? PFMT_F32
                          : strcmp(array->type, "<f2") == 0 ? PFMT_F16
                          : strcmp(array->type, "<f8") == 0 ? PFMT_F64
                                                            : PFMT_U8;
    if (array->tensor.dtype == PFMT_U8) {
        self->unseen_count += !strpbrk(array->type, "biu");
        array->tensor = (pfmt_tensor){self->name, PFMT_U8, 1, {array->data.size}};
    }
    return pfmt_auditor_add_tensor(auditor, self->checkpoint, array->tensor,
                                   (pfmt_place){auditor->input, array->data.offset},
                                   array->data.size);
}

static pfmt_status take_shape(walk *self, pfmt_tensor *tensor, uint64_t rank)
{
    tensor->rank = 0;
    for (uint64_t axis = 0; axis < rank; axis++) {
        mpack_token_t length;
        PFMT_TRY(pfmt_msgpack_take_token(&length, &self->reader));
        if (length.type != MPACK_TOKEN_UINT)
            return fail_damaged(self);
        pfmt_tensor_add_axis(tensor, pfmt_msgpack_unsigned(&length));
    }
    return PFMT_OK;
}

static pfmt_status walk_token(walk *self, const mpack_token_t *token, position at);

/* The keys of an array's map are bytes, and all other keys are text or numbers. */
static pfmt_status take_array_member(walk *self, array_map *array, const mpack_token_t *value,
                                     position at)
{
    char kind[2];
    array->has_mark |= strcmp(at.key, "nd") == 0;
    if (strcmp(at.key, "shape") == 0 && value->type == MPACK_TOKEN_ARRAY)
        return take_shape(self, &array->tensor, value->length);
    if (!is_string(value))
        return walk_token(self, value, at);
    if (strcmp(at.key, "type") == 0)
        return pfmt_msgpack_take_text(array->type, sizeof array->type, &self->reader,
                                      value->length);
    if (strcmp(at.key, "data") == 0)
        array->data = (pfmt_extent){self->reader.offset, value->length};
    PFMT_TRY(pfmt_msgpack_take_text(kind, sizeof kind, &self->reader, value->length));
    array->holds_objects |= strcmp(at.key, "kind") == 0 && kind[0] == 'O';
    return PFMT_OK;
}

static position step_into(walk *self, position outer, const char *key, const char *label)
{
    const bool has_shims = outer.depth == 0 && strcmp(key, "shims") == 0;
    snprintf(self->name + outer.name_length, sizeof self->name - outer.name_length, "%s%s",
             outer.name_length > 0 ? "." : "", label);
    return (position){key, strlen(self->name), outer.depth + 1,
                      has_shims && self->auditor ? IN_SHIM_LIST : outer.area, outer.settings};
}

static pfmt_status walk_member(walk *self, array_map *array, position at)
{
    mpack_token_t token, value;
    char key[256] = "";
    PFMT_TRY(pfmt_msgpack_take_token(&token, &self->reader));
    if (is_string(&token))
        PFMT_TRY(pfmt_msgpack_take_text(key, sizeof key, &self->reader, token.length));
    else
        PFMT_TRY(walk_token(self, &token, step_into(self, at, "", "")));
    if (at.area == IN_SHIM && is_string(&token) && token.length != strlen(key))
        return fail_damaged(self);
    PFMT_TRY(pfmt_msgpack_take_token(&value, &self->reader));
    const position inner = step_into(self, at, key, key);
    return token.type == MPACK_TOKEN_BIN ? take_array_member(self, array, &value, inner)
                                         : walk_token(self, &value, inner);
}

static pfmt_status walk_map(walk *self, uint64_t count, position at)
{
    array_map array = {0};
    for (uint64_t index = 0; index < count; index++)
        PFMT_TRY(walk_member(self, &array, at));
    self->name[at.name_length] = '\0';
    return array.has_mark && self->auditor ? add_array(self, &array) : PFMT_OK;
}

static pfmt_status walk_value(walk *self, position at)
{
    mpack_token_t token;
    PFMT_TRY(pfmt_msgpack_take_token(&token, &self->reader));
    return walk_token(self, &token, at);
}

static pfmt_status walk_list(walk *self, uint64_t count, position at)
{
    for (size_t index = 0; index < count; index++) {
        char label[24];
        snprintf(label, sizeof label, "%zu", index);
        PFMT_TRY(walk_value(self, step_into(self, at, "", label)));
    }
    return PFMT_OK;
}

static pfmt_status take_file(walk *self, const char *name, uint64_t size)
{
    const pfmt_extent extent = {self->reader.offset, size};
    PFMT_TRY(pfmt_msgpack_skip(&self->reader, size));
    if (!pfmt_path_is_contained(name))
        pfmt_auditor_add_finding(self->auditor, PFMT_RULE_OUTSIDE_PATH, PFMT_ANYWHERE,
                                 "a shim would write \"%.200s\", outside its folder", name);
    return self->auditor->check(self->auditor, (pfmt_embedded){.file = name, extent});
}

/* Keras' shim is an HDF5 file, whose first byte also reads as a map. The others are maps. */
static pfmt_status take_shim(walk *self, uint64_t size, position at)
{
    char start[8];
    const uint64_t offset = self->reader.offset;
    PFMT_TRY(pfmt_msgpack_take_text(start, sizeof start, &self->reader, size));
    self->reader.offset = offset;
    if (pfmt_bytes_start_with(pfmt_bytes_of(start), "\x89HDF"))
        return take_file(self, "model.h5", size);
    json_t *settings = json_object();
    pfmt_status status =
        settings ? walk_value(self, (position){"", at.name_length, at.depth + 1, IN_SHIM, settings})
                 : pfmt_fail_memory(self->reader.error);
    if (status == PFMT_OK)
        status = self->reader.offset == offset + size
                     ? self->auditor->check(self->auditor, (pfmt_embedded){.config = settings})
                     : fail_damaged(self);
    json_decref(settings);
    return status;
}

/* Only the start of a long text is kept, and a number counts only as true or false. */
static pfmt_status add_setting(walk *self, const mpack_token_t *token, position *at)
{
    char text[MAX_NAME_SIZE];
    json_t *value;
    if (++self->setting_count > MAX_SETTINGS)
        return pfmt_fail(self->reader.error, PFMT_ERR_LIMIT, "its shims have more than %d settings",
                         MAX_SETTINGS);
    if (token->type == MPACK_TOKEN_STR) {
        PFMT_TRY(pfmt_msgpack_take_text(text, sizeof text, &self->reader, token->length));
        value = json_string_nocheck(text);
    } else if (token->type == MPACK_TOKEN_MAP || token->type == MPACK_TOKEN_ARRAY) {
        value = token->type == MPACK_TOKEN_MAP ? json_object() : json_array();
    } else {
        value = token->type == MPACK_TOKEN_NIL ? json_null()
                                               : json_boolean(pfmt_msgpack_unsigned(token) != 0);
    }
    const int result = json_is_array(at->settings)
                           ? json_array_append_new(at->settings, value)
                           : json_object_set_new_nocheck(at->settings, at->key, value);
    at->settings = value;
    return result == 0 ? PFMT_OK : pfmt_fail_memory(self->reader.error);
}

static pfmt_status walk_token(walk *self, const mpack_token_t *token, position at)
{
    PFMT_TRY(pfmt_msgpack_check_depth(&self->reader, at.depth));
    if (token->type == MPACK_TOKEN_EXT)
        return fail_damaged(self);
    if (token->type == MPACK_TOKEN_BIN && at.area != IN_PIPELINE)
        return at.area == IN_SHIM ? take_file(self, *at.key ? at.key : "data", token->length)
                                  : take_shim(self, token->length, at);
    if (at.area == IN_SHIM)
        PFMT_TRY(add_setting(self, token, &at));
    else if (is_string(token))
        return pfmt_msgpack_skip(&self->reader, token->length);
    return token->type == MPACK_TOKEN_MAP     ? walk_map(self, token->length, at)
           : token->type == MPACK_TOKEN_ARRAY ? walk_list(self, token->length, at)
                                              : PFMT_OK;
}

static pfmt_status walk_file(walk *self)
{
    mpack_token_t token;
    PFMT_TRY(pfmt_msgpack_take_token(&token, &self->reader));
    if (token.type != MPACK_TOKEN_MAP && token.type != MPACK_TOKEN_ARRAY)
        return fail_damaged(self);
    PFMT_TRY(walk_token(self, &token, (position){""}));
    return self->reader.offset == self->reader.stream.input->size
               ? PFMT_OK
               : pfmt_fail_flaw(self->reader.error, PFMT_FLAW_STRAY_BYTES, "",
                                "other bytes follow its content");
}

/* A knowledge base starts with the shape of its vectors, and the vectors. */
static pfmt_status audit_knowledge_base(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    uint8_t shape[16];
    PFMT_TRY(pfmt_input_require_size(auditor->input, sizeof shape, auditor->error));
    PFMT_TRY(
        pfmt_input_read(auditor->input, (pfmt_extent){0, sizeof shape}, shape, auditor->error));
    pfmt_tensor vectors = {
        "entity_vectors", PFMT_F32, 2, {pfmt_load_le(shape, 8), pfmt_load_le(shape + 8, 8)}};
    PFMT_TRY(pfmt_tensor_measure(&vectors, auditor->error));
    return pfmt_auditor_add_tensor(auditor, checkpoint, vectors,
                                   (pfmt_place){auditor->input, sizeof shape}, vectors.size);
}

static bool is_knowledge_base(const pfmt_input *input)
{
    return input->path && pfmt_ends_with(input->path, "kb/contents");
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    if (is_knowledge_base(auditor->input))
        return audit_knowledge_base(auditor, checkpoint);
    walk self = {{{auditor->input}, auditor->error}, auditor, checkpoint};
    PFMT_TRY(walk_file(&self));
    pfmt_auditor_note_unseen(auditor, self.unseen_count, "they are of an unusual type");
    return PFMT_OK;
}

/* The first key of a model, of a tokenizer and of a DocBin. */
static bool has_signature(pfmt_file_head head)
{
    const pfmt_bytes key = {head.bytes.data + 1, PFMT_HEAD_SIZE - 1};
    return (head.bytes.data[0] == 0x84 && pfmt_bytes_start_with(key, "\xa5nodes") &&
            memmem(key.data, 20, "\xa5index", 6)) ||
           ((head.bytes.data[0] & 0xf0) == 0x80 &&
            (pfmt_bytes_start_with(key, "\xadprefix_search") ||
             pfmt_bytes_start_with(key, "\xa7version\xa3"
                                        "0.1\xa5"
                                        "attrs")));
}

/* spaCy opens its files by name, and the name alone tells apart those that are one byte long. */
static pfmt_status find(pfmt_extent *found, const pfmt_input *input, pfmt_error *error)
{
    *found = (pfmt_extent){0};
    if (!input->path || !PFMT_NAME_IS(input->path, "model", "tokenizer", "moves", "trees",
                                      "patterns", "key2row", "lookups.bin", "pkuseg_processors"))
        return PFMT_OK;
    walk self = {{{input}, error}};
    const pfmt_status status = walk_file(&self);
    found->size = status == PFMT_OK || status == PFMT_ERR_LIMIT ? input->size : 0;
    return status == PFMT_ERR_LIMIT || pfmt_is_input_error(status) ? PFMT_OK : status;
}

static pfmt_status detect(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    pfmt_extent found;
    PFMT_TRY(find(&found, file->input, error));
    *matches = found.size > 0 || is_knowledge_base(file->input);
    return PFMT_OK;
}

const pfmt_format pfmt_format_spacy = {
    .name = "spacy",
    .content = PFMT_HOLDS_TENSORS,
    .has_signature = has_signature,
    .detect = detect,
    .find = find,
    .audit = audit,
};
